// Makes every link deliver its fiftieth packet twice.
import { Inbound } from "#src/node/peers/inbound.js";

const { packet } = Inbound.prototype;
Inbound.prototype.packet = function (name, message) {
  if (this.packetsReceived === 49 && message[0] === "data") packet.call(this, name, [...message]);
  packet.call(this, name, message);
};
