import { logChain, messageChain, runLogServer, runMessageServer } from "aemp/pipeline";
import { describe, expect, test, vi } from "vitest";
import { eventually } from "../support/waiting.js";
import { DECODE, ENCODE, gate, numbered, pipe, piped } from "./support.js";

describe("declaring", () => {
  const declaring = (build) => () =>
    logChain((parts) => {
      parts.output("out", { class: "Null" });
      build(parts);
    });
  const null_ = (output_to) => ({ class: "Null", output_to });
  test.each([
    [(p) => p.input("in", null_("otu")), /input in: unknown output_to "otu"; did you mean "out"\? Valid: out$/],
    [(p) => p.input("in", { class: "stdin", output_to: "out" }), /did you mean "STDIN"\? Valid: STDIN, FileTail/],
    [(p) => p.input("in", { class: "FileTail", file: "x", output_to: "out" }), /unknown option "file".*filename/],
    [(p) => p.input("in", { class: "FileTail", output_to: "out" }), /filename is required/],
    [(p) => p.input("in", { class: "Syslog", port: "x", output_to: "out" }), /port must be a whole number/],
    [(p) => p.input("in", { class: "Null" }), /output_to is required/],
    [(p) => p.input("in", null_(["out", "out"])), /only a filter of class "T"/],
    [(p) => p.input("in", null_("in")), /names the input/],
    [(p) => p.input("out", null_("out")), /two parts/],
    [(p) => p.input("in", { class: "./mine.js", output_to: "out" }), /"\+\.\/mine\.js"/],
    [(p) => [p.filter("a", null_("b")), p.filter("b", null_("a"))], /cycle: a -> b -> a/],
    [() => {}, /no input/],
  ])("mistake %#", (build, message) => expect(declaring(build)).toThrow(message));

  test("an unused part gets a warning, and is not opened", async () => {
    const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
    const chain = messageChain(({ input, output }) => {
      input("in", { class: "Test", messages: [1], output_to: "out" });
      output("out", { class: "Null" });
      output("spare", { class: "File", filename: "/no/such/folder/file" });
    });
    expect(warn.mock.calls).toEqual([[expect.stringMatching(/output spare is unused/)]]);
    warn.mockRestore();
    expect(await runMessageServer(chain)).toMatchObject({ read: 1, written: 1 });
  });

  test("T gives each branch its own event, and errors may share an output", async () => {
    const [changed, plain] = [[], []];
    const chain = logChain(({ input, decoder, filter, output, errorLog }) => {
      input("in", { class: "Test", messages: ['{"a":{"n":1}}', "{"], output_to: "json" });
      decoder("json", { class: "JSON", output_to: "both" });
      filter("both", { class: "T", output_to: ["change", "plain"] });
      filter("change", { class: (event) => Boolean(event.a.n++), output_to: "changed" });
      output("changed", { class: "Test", messages: changed });
      errorLog({ class: "JSON", output_to: output("plain", { class: "Test", messages: plain }) });
    });
    await runLogServer(chain);
    expect(changed).toEqual([{ a: { n: 2 } }]);
    expect(plain).toEqual([{ a: { n: 1 } }, expect.stringContaining('"packed_data":"{"')]);
  });
});

describe("users' components", () => {
  test("a generator, an async filter and a class keep the order, and are closed", async () => {
    const log = [];
    class Sink {
      constructor({ label }) {
        this.label = label;
      }
      open = () => log.push("open");
      consume = (event) => log.push(`${this.label}${event.n}`);
      close = () => log.push("close");
    }
    const slowThenFast = async (event, { skip }) => {
      if (event.n === 0) await new Promise((resolve) => setImmediate(resolve));
      return event.n === skip ? undefined : event;
    };
    function* count({ options }) {
      yield* numbered(options.count);
    }
    for (const input of [{ class: count, count: 4 }, numbered(4)]) {
      const { stats } = await piped(input, [["filter", { class: slowThenFast, skip: 2 }]], { class: Sink, label: "#" });
      expect(log.splice(0)).toEqual(["open", "#0", "#1", "#3", "close"]);
      expect(stats).toMatchObject({ read: 4, written: 3, filtered: 1, failed: 0 });
    }
  });

  test("emit resolves only when the output has the event, and says whether it failed", async () => {
    const results = [];
    const { spec, open } = gate();
    const input = async ({ emit }) => results.push(await emit("{}"), await emit("{"));
    const { server } = await pipe({ class: input }, [DECODE], spec);
    await eventually(() => expect(server.stats().read).toBe(1));
    await new Promise((resolve) => setImmediate(resolve));
    expect(server.stats().read).toBe(1);
    open();
    await server.done;
    expect(results).toEqual([true, false]);
  });

  test("an endless input stops, and one that throws fails the pipeline after its events", async () => {
    function* endless() {
      for (;;) yield {};
    }
    const running = await pipe({ class: endless }, [], { class: "Null" });
    await eventually(() => expect(running.server.stats().read).toBeGreaterThan(2000));
    const stats = await running.server.stop();
    expect(stats.written).toBe(stats.read);

    const { server, events } = await pipe({
      async *class() {
        yield 1;
        throw new Error("broken");
      },
    });
    await expect(server.done).rejects.toThrow("input in: broken");
    expect(events).toEqual([1]);
  });

  test("what is not a component is refused", async () => {
    await expect(pipe([], [["filter", { class: {} }]])).rejects.toThrow(/filter\(\) method/);
    await expect(pipe([], [["filter", { class: "+./absent.js" }]])).rejects.toThrow(/cannot find the module/);
  });
});

describe("nothing is lost quietly", () => {
  test("a failure at any step goes to the error output with its line, and the rest carry on", async () => {
    const taken = [];
    const filter_function = (event) => {
      if (event.n === 3) throw new Error("no threes");
      return event.n === 4 ? Object.assign(event, { self: event }) : event;
    };
    const cb = (line) => (line.includes("5") ? Promise.reject(new Error("no fives")) : taken.push(line));
    const { errors, stats } = await piped(
      ['{"n":1}', "{2", '{"n":3}', '{"n":4}', '{"n":5}', '{"n":6}', "7"],
      [DECODE, ["filter", { class: "Mangle", filter_function }], ENCODE],
      { class: "Callback", cb },
    );
    expect(taken).toEqual(['{"n":1}', '{"n":6}']);
    expect(errors.toSorted((a, b) => a.line - b.line)).toMatchObject([
      { class: "Message::Passing::Exception::Decoding", line: 2, packed_data: "{2", input: "input in" },
      { class: "Message::Passing::Exception::Filtering", line: 3, exception: "no threes", packed_data: '{"n":3}' },
      { class: "Message::Passing::Exception::Encoding", line: 4, stringified_data: expect.stringContaining("n: 4") },
      { class: "Message::Passing::Exception::Delivery", line: 5, exception: "no fives", component: "output out" },
      { line: 7, exception: expect.stringContaining("object or a list") },
    ]);
    expect(stats).toMatchObject({ read: 7, written: 2, failed: 5, undelivered: 1 });
  });

  test("a slow output slows the input", async () => {
    const { spec, open, taken } = gate();
    const { server } = await pipe({ class: "Test", messages: numbered(100), max_buffered: 10 }, [], spec);
    await new Promise((resolve) => setImmediate(resolve));
    expect(server.stats().read).toBe(10);
    open();
    await server.done;
    expect(taken).toEqual(numbered(100));
  });

  test("a drain that runs out of time hands over exactly what is left", async () => {
    const cb = ({ n }) => (n === 1 ? new Promise(() => {}) : undefined);
    const { server, errors } = await pipe(numbered(3), [], { class: "Callback", cb }, { drainTimeout: 0.01 });
    await expect(server.stop()).rejects.toThrow(/gave up draining/);
    expect(errors.map((error) => error.packed_data)).toEqual(['{"n":1}', '{"n":2}']);
    expect(server.stats()).toMatchObject({ written: 1, undelivered: 2 });
  });

  test("a filter that hangs, or a long delay, cannot hold up a stop", async () => {
    for (const spec of [{ class: () => new Promise(() => {}) }, { class: "Delay", delay_for: 900 }]) {
      const { server, errors } = await pipe(numbered(3), [["filter", spec]], undefined, { drainTimeout: 0.01 });
      await expect(server.stop()).rejects.toThrow(/gave up draining/);
      expect(errors.map((error) => error.line)).toEqual([1, 2, 3]);
    }
  });

  test("what the error output cannot take goes to stderr", async () => {
    const written = vi.spyOn(console, "error").mockImplementation(() => {});
    await runLogServer(
      logChain(({ input, decoder, output, errorLog }) => {
        errorLog({ class: () => Promise.reject(new Error("also broken")) });
        const json = decoder("json", { class: "JSON", output_to: output("out", { class: "Null" }) });
        input("in", { class: "Test", messages: ["{oops"], output_to: json });
      }),
    );
    expect(written.mock.calls).toEqual([[expect.stringMatching(/also broken.*\{oops/)]]);
    written.mockRestore();
  });
});
