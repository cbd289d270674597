export { type BridgeOptions, bridgeTopic } from "./bridge.js";
export {
  Message,
  type MessageClass,
  type MessageOptions,
  type Params,
  type PublishArguments,
  type Publishable,
} from "./message.js";
export { type ParamsOf, Publisher, type TopicRef, type Topics } from "./publisher.js";
export { Subscriber, type Subscription } from "./subscriber.js";
export {
  type BoardOptions,
  configureBoard,
  defaultPublisher,
  publish,
  publishAsync,
  subscriber,
  type TopicSetup,
  topic,
} from "./sugar.js";
export { type Initializer, Topic, type TopicOptions } from "./topic.js";
