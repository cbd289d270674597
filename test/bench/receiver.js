import { Sequence } from "../../dist/bench/core/workload.js";
import { serve } from "../../dist/bench/harness/serve.js";

serve({
  config: () => process.env.AEMP_CONFIG,
  receive(numbers) {
    const sequence = new Sequence();
    for (const number of numbers) sequence.check(number);
    return sequence.received;
  },
});
