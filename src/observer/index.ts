export type { WebServer } from "./http.js";
export { type MetricsOptions, serveMetrics } from "./metrics.js";
export { type ObserveOptions, observe } from "./observe.js";
