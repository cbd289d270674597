// What the scenes share.
import { join } from "node:path";
import { BLOCKS } from "../../docs/pages.ts";
import { newCertificate } from "../../support/certificate.ts";
import { runBlock } from "./run.ts";

export const HUB = "127.0.0.1:4040";
/** For a server that says nothing when it is ready. Its scene must wait for some effect of it. */
export const AT_ONCE = /^/;

export const blocksWith = (page, text) => BLOCKS.filter((block) => block.page === page && block.code.includes(text));

/** Runs the block of that page that holds `text`. */
export const runOther = (desk, page, text, options?) => runBlock(desk, blocksWith(page, text)[0], options);

export const startPeer = (desk, noderef = HUB) => desk.start("node", "peer.js", noderef);

/** Makes `NAME::start` a service that does nothing. */
export const addService = (desk, name) => desk.write({ [`${name}.js`]: desk.read("idle.js") });

export function startWebServer(desk, name) {
  desk.name("127.0.0.1", name);
  desk.write({ "web.pem": newCertificate(name) });
  desk.env.NODE_EXTRA_CA_CERTS = join(desk.folder, "web.pem");
  return desk.start("node", "web-server.js");
}

/** The scene of a block that needs nothing, and prints `text`. */
export const printing = (text, options?) => async (_desk, run) => (await run(options)).prints(text);

/** The scene of a block that links to a node at 127.0.0.1:4040, and prints `text`. */
export const withPeer =
  (text = "", options?) =>
  async (desk, run) => {
    const peer = await startPeer(desk);
    await printing(text, options)(desk, run);
    await peer.prints("linked to");
  };
