/// <reference lib="esnext.disposable" preserve="true" />

export { type BusClient, type BusSubscription, connectBus } from "./client/client.js";
export type { BusMessage, BusName, OutgoingMessage } from "./client/message.js";
export type { BusClientOptions } from "./client/settings.js";
export { type BusServer, startBusServer } from "./server/server.js";
export type { Authenticate, BusServerOptions } from "./server/settings.js";
