// The observer's page in headless Chromium, which is found on PATH or in $CHROMIUM.
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { started, supervise } from "aemp/actors";
import { observe } from "aemp/observer";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { clusterHost } from "../cli/running.js";
import { joined, member, slaveOf } from "../global/support.js";
import { freePort, startPrivateNode } from "../support/nodes.js";
import { eventually } from "../support/waiting.js";

/** Without these, Chromium calls its maker's servers. */
const OFFLINE = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--host-resolver-rules=MAP rebound.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

let browser;
beforeAll(async () => {
  const onPath = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium"));
  const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
  if (!executablePath) throw new Error("these tests need Chromium: apt-get install chromium, or set CHROMIUM");
  browser = await chromium.launch({ executablePath, args: OFFLINE });
});
afterAll(() => browser?.close());

/** The test fails if the page throws, or asks for anything outside its own folder. */
async function open(url, options = {}) {
  const page = await browser.newPage(options);
  const faults = [];
  page.on("pageerror", (error) => faults.push(error));
  page.on("request", (request) => request.url().startsWith(url) || faults.push(request.url()));
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(url);
  const shows = (selector, text) =>
    eventually(async () => expect((await page.locator(selector).allTextContents()).join("\n")).toMatch(text));
  return { page, shows };
}

async function observeCommand(seed) {
  const command = clusterHost().background(`observe --seed ${seed} --timeout 60`);
  return { ...command, url: await command.line() };
}

test("the page goes from empty to live, to out of reach, to disconnected", async () => {
  const noderef = `127.0.0.1:${await freePort()}`;
  const { url, child } = await observeCommand(noderef);
  const { page, shows } = await open(url);
  await shows("main", /No nodes yet.*connection refused/s);
  await shows("[role=status]", "Waiting");

  const hub = await member({ noderef });
  await slaveOf(hub, { noderef: "slave/w" });
  await shows(".totals", "2 nodes up");
  await shows("[role=status]", "Live");
  await shows("figcaption", "2 nodes, 1 link");
  await shows(".rows", "This node has no ports.");
  await shows("[aria-label=Memory] b", /\d MiB/);
  await eventually(async () =>
    expect(await page.locator("[aria-label=Memory] path.area").getAttribute("d")).toContain("L"),
  );

  await hub.shutdown();
  await shows("[role=alert]", "No link to the cluster.");
  await shows(".heading", /down.*shut down/);
  child.kill();
  await shows("[role=status]", "Disconnected");
  await shows("[role=alert]", "The observer does not answer.");
  await shows(".heading", noderef);
});

test("a browser gets nothing without the token, or under another host name", async () => {
  const { url } = await observe({ node: await startPrivateNode() });
  await (await open(new URL("/", url).href)).shows("body", "lacks the observer's token");
  await (await open(url.replace("127.0.0.1", "rebound.test"))).shows("body", "Open this page as 127.0.0.1");
});

test("markup in names and reasons stays text", async () => {
  const markup = `"><b/class=injected>&amp;`;
  const hub = await member();
  const node = await slaveOf(hub, { noderef: `slave/${markup}` });
  const port = node.rcv(node.port(), markup, () => {});
  node.reg(port, markup);
  node.grpReg(markup, port);
  await started(supervise({ node, name: markup, children: [{ name: markup, start: () => port }] }), { node });
  node.kil(node.port(), markup, markup);
  node.snd(
    node.port(function failing() {
      throw new Error(markup);
    }),
  );
  const { page, shows } = await open((await observe({ node: hub })).url);
  await page.getByRole("option", { name: markup }).click();
  await shows(".heading h2", `slave/${markup}`);
  for (const [tab, cell] of [
    ["Ports", "td.strong"],
    ["Supervisors", "td.tree"],
    ["Groups", "td.strong"],
    ["Deaths", ".why"],
  ]) {
    await page.getByRole("tab", { name: tab }).click();
    await shows(cell, markup);
    expect(await page.locator(".injected").count()).toBe(0);
  }
  await shows(".death pre", /at .*failing.*observer\.test/);
  await page.getByRole("searchbox").fill(`${markup}!`);
  await shows(".rows", `Nothing matches “${markup}!”.`);
  expect(await page.locator(".injected").count()).toBe(0);
});

test("it works by keyboard alone, and a refresh keeps the focus", async () => {
  const hub = await member();
  const slave = await slaveOf(hub, { noderef: "slave/w" });
  for (let count = 0; count < 120; count++) slave.port();
  slave.reg(slave.port(), "needle");
  slave.kil(slave.port(), "gone", { why: "stale" });
  const { page, shows } = await open((await observe({ node: hub })).url);
  const press = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  await shows(".totals", "2 nodes up");
  await press("Tab", "Tab", "ArrowDown");
  await shows(".heading h2", "slave/w");
  await shows(":focus", "slave/w");

  await shows("[aria-label=Memory] b", "MiB");
  await press("Tab", "Home");
  await shows(".chart footer", /\d:\d\d:\d\d/);
  await press("Escape");
  await shows(".chart footer", /^last/);

  await shows(".pager", "1–50 of 121");
  await press("Tab", "Tab", "Tab", "Tab", "Tab", "Tab", "Enter");
  await shows(".pager", "51–100 of 121");
  slave.port();
  await shows(".pager", "51–100 of 122");
  await shows(":focus", /^Next$/);

  await press("/");
  await page.keyboard.type("needle");
  await shows(".pager", /^1 on slave\/w/);
  await press("Shift+Tab", "End");
  await shows(".death", "gone");
  await press("Tab", "Tab", "Tab", "Enter");
  await shows(".death[open] pre", '"why": "stale"');
});

test("the theme follows the system until one is chosen, and a reload keeps the choice", async () => {
  const { url } = await observe({ node: await startPrivateNode() });
  const { page, shows } = await open(url, { colorScheme: "dark" });
  const isDark = () => page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)) < 128);
  expect(await isDark()).toBe(true);
  await page.getByRole("button", { name: "Light theme" }).click();
  await page.getByRole("tab", { name: "Groups" }).click();
  await page.reload();
  await shows(".rows", "No port has joined a group.");
  expect(await isDark()).toBe(false);
});

test("with 50 nodes and a million ports, the browser is sent one page", { timeout: 180_000 }, async () => {
  const patient = { connectTimeout: 120, monitorTimeout: 120, callTimeout: 120 };
  const hub = await member(patient);
  for (let count = 1; count < 50; count++) await joined(hub, patient);
  const ports = Array.from({ length: 1_000_000 }, () => hub.port());
  hub.rcv(ports[777_777], "needle", () => {});
  const { page, shows } = await open((await observeCommand(hub.NODE())).url);
  const sizes = [];
  page.on("response", (response) =>
    response.body().then(
      ({ length }) => sizes.push(length),
      () => {},
    ),
  );
  await shows("figcaption", "50 nodes, 1,225 links");
  await page.getByRole("option", { name: hub.NODE() }).click();
  await shows(".pager", "1–50 of 1,000,000");
  await page.getByRole("button", { name: "Last" }).click();
  await shows(".pager", "999,951–1,000,000");
  await page.getByRole("searchbox").fill("needle");
  await shows("tbody code", new RegExp(`^${ports[777_777]}$`));
  expect(sizes.length).toBeGreaterThan(3);
  expect(Math.max(...sizes)).toBeLessThan(100_000);
  expect(await page.locator("*").count()).toBeLessThan(2000);
});
