// What a suite needs. A script started with `startChild` imports only ./serve.js, to stay light.
export { type Child, type ChildOptions, startChild } from "./child.js";
export { type ErlangNode, type ErlangOptions, startErlang } from "./erlang.js";
export { loadPeer, needPeer, startNats } from "./peers.js";
export { findCommand, type Program, startProgram } from "./program.js";
export { freePort, fromRoot, type Scope } from "./scope.js";
export { timed } from "./serve.js";
export { median, percentile } from "./statistics.js";
export { type Contender, Missing, type Round, rate, type Suite, type Target, type Work } from "./suite.js";
