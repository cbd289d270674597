// What the compiler knows about a port's messages. Nothing here exists at run time.

declare const protocol: unique symbol;

/** What every protocol is: a union of message tuples, such as `["add", amount: number] | ["stop"]`. */
export type Protocol = readonly unknown[];

// biome-ignore lint/suspicious/noExplicitAny: only `any` lets typed and untyped ports stand in for each other
export type NoProtocol = any;

// biome-ignore lint/suspicious/noExplicitAny: an untyped port's handlers declare their own arguments, with no casts
export type Untyped = any[];

/** What a port with no stated protocol calls for a message. */
export type Handler = (...message: Untyped) => unknown;

/** The member is optional, so that a plain string fits. A port that takes more can replace one that takes less. */
export interface Takes<M> {
  readonly [protocol]?: ((message: M) => void) | undefined;
}

/** A port's ID: a string that carries the protocol `M` for the compiler. Without `M`, the port is untyped. */
export type Port<M extends Protocol = NoProtocol> = string & Takes<M>;

/** `T`, but never inferred from here. Unlike `NoInfer`, it leaves no trace in the types that users see. */
export type Stated<T> = [T][T extends unknown ? 0 : never];

/** The protocol of a port's type. */
export type ProtocolOf<P extends string> =
  P extends Takes<infer M extends Protocol> ? (typeof protocol extends keyof P ? M : NoProtocol) : NoProtocol;

/** What `snd` can send. */
export type Message<M extends Protocol> = [...Stated<M>];

/** The first elements of `M` that `rcv` can take as tags. */
export type Tag<M extends Protocol> = unknown[] extends M ? string : Extract<M[0], string>;

/** What follows the tag `T` in the messages of `M`. */
export type AfterTag<M extends Protocol, T> = M extends readonly [infer First, ...infer Rest]
  ? [T & First] extends [never]
    ? never
    : Rest
  : M extends readonly []
    ? never
    : M[number][];

/** A handler that gets whole messages. */
export type DefaultHandler<M extends Protocol> = unknown[] extends M ? Handler : (...message: M) => unknown;

/** A handler for the messages tagged `T`. */
export type TagHandler<M extends Protocol, T> = unknown[] extends M ? Handler : (...args: AfterTag<M, T>) => unknown;

/** Handlers for some of a protocol's tags, as `rcv` takes them. */
export type Handlers<M extends Protocol = NoProtocol> = {
  readonly [T in Tag<M>]?: TagHandler<M, T> | Inherited<T> | undefined;
};

/** A string has members such as `search` and `link`, so a wrong tag could pass for handlers of those tags. */
export interface NotAString {
  readonly [Symbol.iterator]?: never;
}

/** Every object inherits `constructor` and `toString`, so a protocol with such a tag must let that member pass. */
type Inherited<T> = T extends keyof typeof Object.prototype ? typeof Object.prototype.constructor : never;

/** Each message of `M` that ends with a port, split into what `cal` is given and what it resolves with. */
type Exchange<M extends Protocol> = M extends unknown
  ? Required<M> extends readonly [...infer Request, infer Last]
    ? typeof protocol extends keyof NonNullable<Last>
      ? { request: Request; reply: NonNullable<Last> extends Takes<infer Reply> ? Reply : never }
      : never
    : never
  : never;

/** Where no message fits, the compiler's error shows `Why` in place of `never`. */
type OrExplain<Messages, Why extends string> = [Messages] extends [never] ? [Why, ...unknown[]] : Messages;

/** What `cal` can send: the messages that end with a port, less that port. */
export type Request<M extends Protocol> = unknown[] extends M
  ? unknown[]
  : OrExplain<Exchange<M>["request"], "cal needs a message that ends with a reply Port, and this protocol has none">;

/** What `cal` resolves with, having sent `Sent`. */
export type Reply<M extends Protocol, Sent> = Answered<
  unknown[] extends M ? { reply: Untyped } : Matching<Exchange<M>, Sent>
>["reply"];

/** Lets an implementation, which knows no protocol, return any message as the reply. */
type Answered<E> = [E] extends [infer Found extends { reply: unknown }] ? Found : never;

type Matching<E, Sent> = E extends { request: infer Request; reply: infer Reply }
  ? Sent extends Readonly<Request>
    ? { reply: unknown extends Reply ? Untyped : Reply }
    : never
  : never;

/** What `mon` can send: the messages that any reason can follow. */
export type Notice<M extends Protocol> = unknown[] extends M
  ? unknown[]
  : OrExplain<OpenEnded<M>, "mon needs a message that ends with ...reason: unknown[], and this protocol has none">;

type OpenEnded<M extends Protocol> = M extends unknown ? ([...M, ...unknown[]] extends M ? M : never) : never;
