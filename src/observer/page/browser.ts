// The part of a browser that the page uses. TypeScript's own DOM library cannot be given to one folder alone: it would
// let `name` or `close` pass for globals in all the code that runs in Node.

export interface DomNode {
  nodeValue: string | null;
  readonly firstChild: DomNode | null;
  readonly nextSibling: DomNode | null;
  insertBefore(child: DomNode, before: DomNode | null): void;
  remove(): void;
}

export interface DomElement extends DomNode {
  readonly tagName: string;
  readonly clientWidth: number;
  /** Only an input has one. */
  value: string;
  setAttribute(name: string, value: string): void;
  removeAttribute(name: string): void;
  focus(): void;
}

export interface DomEvent {
  readonly target: DomElement;
  /** Only for the pointer. */
  readonly offsetX: number;
  /** These are only for keys. */
  readonly key: string;
  readonly ctrlKey: boolean;
  readonly metaKey: boolean;
  readonly altKey: boolean;
  preventDefault(): void;
}

interface Browser {
  document: {
    readonly body: DomElement;
    readonly documentElement: DomElement;
    readonly hidden: boolean;
    createElement(tag: string): DomElement;
    createElementNS(namespace: string, tag: string): DomElement;
    createTextNode(text: string): DomNode;
    querySelector(selector: string): DomElement | null;
    addEventListener(type: string, listener: (event: DomEvent) => void): void;
  };
  location: { hash: string };
  history: { replaceState(state: null, unused: "", url: string): void };
  matchMedia(query: string): { matches: boolean };
}

export const browser = globalThis as unknown as Browser;
