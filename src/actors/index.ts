export type { OnNode, Placement } from "./home.js";
export {
  addChild,
  listChildren,
  listSupervisors,
  removeChild,
  started,
  stopSupervisor,
} from "./supervisor/requests.js";
export type {
  ChildInfo,
  ChildSpec,
  Restart,
  RestartOptions,
  StartContext,
  Strategy,
  SupervisorEvent,
  SupervisorOptions,
} from "./supervisor/settings.js";
export { supervise } from "./supervisor/supervisor.js";
