// A process that updates the configuration when its parent says so.
import { once } from "node:events";
import { readSync, writeSync } from "node:fs";
import { updateConfig } from "#src/node/config/file.js";
import { loadSettings } from "#src/node/config/load.js";

const [job, path] = process.argv.slice(2);

if (job === "race") {
  process.send("ready");
  await once(process, "message");
  const { secret } = await loadSettings({}, { AEMP_CONFIG: path });
  for (let round = 0; round < 10; round++) {
    await updateConfig(path, (config) => {
      config.count = (config.count ?? 0) + 1;
    });
  }
  process.send(secret, () => process.disconnect());
} else {
  // Holds the lock until stdin closes.
  await updateConfig(path, (config) => {
    writeSync(1, "locked\n");
    readSync(0, Buffer.alloc(1));
    config.slow = true;
  });
}
