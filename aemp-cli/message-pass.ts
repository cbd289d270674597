#!/usr/bin/env node
import { createRequire } from "node:module";
import { runCommand } from "../src/pipeline/script/command.js";
import { chainOf, FLAGS } from "./pipeline/straight-chain.js";

const USAGE = `Usage: message-pass --input NAME --output NAME [options]

Passes events from an input, through a decoder, filters and an encoder, to an output.
NAME is a component (see --list) or +./module.js. JSON may have comments and trailing commas.

  echo '{"foo": "bar"}' | message-pass --input STDIN --output STDOUT
  message-pass --input Syslog --output File --output_options '{"filename": "all.log"}'`;

await runCommand({
  name: "message-pass",
  usage: USAGE,
  flags: FLAGS,
  moduleFolders: [process.cwd()],
  version: () => createRequire(import.meta.url)("aemp/package.json").version,
  chainOf,
});
