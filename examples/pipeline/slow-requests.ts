// A command of your own: picks the slow requests out of a JSON access log.
//
//   echo '{"path": "/search", "seconds": 2.5}' | node dist/examples/pipeline/slow-requests.js --slower_than 2
import { logChain, runLogScript } from "aemp/pipeline";

interface Request {
  path: string;
  seconds: number;
}

await runLogScript({
  options: { slower_than: { default: 1, help: "in seconds" } },
  components: { input: "STDIN", output: "STDOUT" },
  chain: (options, components) =>
    logChain(({ input, decoder, filter, output }) => {
      input("log", { ...components.input, output_to: "json" });
      decoder("json", { class: "JSON", output_to: "slow" });
      filter("slow", {
        class: ({ path, seconds }: Request) =>
          seconds > options.slower_than ? `${path} took ${seconds} s` : undefined,
        output_to: "report",
      });
      output("report", components.output);
    }),
});
