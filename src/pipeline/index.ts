export {
  type Chain,
  type ChainBuilder,
  type FilterSpec,
  type InputSpec,
  logChain,
  logChain as messageChain,
  type OutputSpec,
} from "./chain.js";
export type { Filter, Input, InputContext, LogEvent, Output } from "./custom/types.js";
export type { PipelineError, PipelineStats } from "./engine/reporter.js";
export type { LogServer } from "./engine/server.js";
export { runLogServer, runLogServer as runMessageServer, type ServerOptions, startLogServer } from "./run.js";
export type { ComponentChoice } from "./script/settings.js";
export { type LogScript, runLogScript, type ScriptOption } from "./script/user-script.js";
