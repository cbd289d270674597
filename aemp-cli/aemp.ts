#!/usr/bin/env node
import { COMMANDS } from "./commands.js";
import { dispatch } from "./frame/dispatch.js";
import { runProgram } from "./frame/program.js";

runProgram("aemp", () => dispatch(COMMANDS, process.argv.slice(2)));
