// Reads the files of examples/deploy, so that what the tests run is what those files say.
import { execFileSync } from "node:child_process";
import { cpSync, mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { parseAllDocuments } from "yaml";

const root = fileURLToPath(new URL("../../..", import.meta.url));
const folder = join(root, "examples/deploy");

export const exampleText = (name) => readFileSync(join(folder, name), "utf8");

const valuesOf = (file, prefix) =>
  exampleText(file)
    .split("\n")
    .filter((line) => line.startsWith(prefix))
    .map((line) => line.slice(prefix.length));
const variablesOf = (assignments) => Object.fromEntries(assignments.map((assignment) => assignment.split("=")));

export const unit = {
  folder: valuesOf("counter.service", "WorkingDirectory=")[0],
  command: valuesOf("counter.service", "ExecStart=")[0].split(" "),
  env: variablesOf(valuesOf("counter.service", "Environment=")),
};

export const image = {
  folder: valuesOf("Dockerfile", "WORKDIR ")[0],
  command: ["ENTRYPOINT ", "CMD "].flatMap((key) => JSON.parse(valuesOf("Dockerfile", key)[0])),
  env: variablesOf(valuesOf("Dockerfile", "ENV ")),
};

/** The Kubernetes objects, by kind. */
export const manifest = Object.fromEntries(
  parseAllDocuments(exampleText("kubernetes.yaml")).map((document) => [document.get("kind"), document.toJS()]),
);

/** Packs aemp and follows the Dockerfile's COPY and RUN lines, in `scratch`. Returns what stands for its WORKDIR. */
export function buildApplication(scratch) {
  const [context, application] = [join(scratch, "context"), join(scratch, "application")];
  cpSync(folder, context, { recursive: true, filter: (path) => !/\.tgz$|deploy\/node_modules$/.test(path) });
  mkdirSync(application);
  // Under `npm run`, the prefix would point npm back at the checkout.
  const env = { ...process.env, npm_config_local_prefix: undefined, npm_config_prefer_offline: "true" };
  const sh = (cwd, command) => execFileSync("sh", ["-ec", command], { cwd, env, stdio: "pipe" });
  sh(root, `npm pack --pack-destination '${context}'`);
  for (const [, step, rest] of exampleText("Dockerfile").matchAll(/^(COPY|RUN) (.*)/gm)) {
    if (step === "RUN") sh(application, rest);
    else sh(context, `cp ${rest.replace(/\.\/$/, "")} '${application}'`);
  }
  return application;
}
