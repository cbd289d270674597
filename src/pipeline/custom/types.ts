/** A decoded event. An integer beyond 2^53 in it is a `bigint`. */
export type LogEvent = Record<string, unknown>;

/** The options written beside a component's `class`. */
type Options = Readonly<Record<string, unknown>>;

/** An object, or a class that is constructed with the options. `open` and `close` may be async. */
type Instance<Methods> =
  (Methods & { open?(options: Options): unknown; close?(): unknown }) | (new (options: never) => Methods);

export type FilterFunction<In, Out = unknown> = (
  event: In,
  options: Options,
) => Out | undefined | null | PromiseLike<Out | undefined | null>;

export type OutputFunction<In> = (event: In, options: Options) => unknown;

/** What an input of your own is given. */
export interface InputContext {
  /**
   * Passes an event on. Resolves once it is through: true if the outputs accepted it or a filter removed it, false
   * if it failed. Events that are not awaited are dropped, and counted, while the buffer is full.
   */
  emit(event: unknown): Promise<boolean>;
  /** Aborted when the input should stop. */
  signal: AbortSignal;
  options: Options;
}

/**
 * A source of events: it yields them or calls `emit`. It ends with its iterator or promise; if it returns neither,
 * it lasts until the pipeline stops.
 */
export type Input = ((context: InputContext) => unknown) | Instance<{ read(context: InputContext): unknown }>;

/** Gives the event to pass on, or nothing to drop it. Decoders and encoders are filters too. */
export type Filter<In = LogEvent, Out = unknown> =
  FilterFunction<In, Out> | Instance<{ filter: FilterFunction<In, Out> }>;

/** Delivers one event, which counts as accepted once the call has returned and its promise has resolved. */
export type Output<In = LogEvent> = OutputFunction<In> | Instance<{ consume: OutputFunction<In> }>;
