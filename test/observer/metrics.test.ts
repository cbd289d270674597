import { serveMetrics } from "aemp/observer";
import { expect, test } from "vitest";
import { echoPort, roundTrip, startNode, startPrivateNode } from "../support/nodes.js";

test("/metrics gives a node's counters in Prometheus's text format", async () => {
  const peer = await startNode();
  const node = await startNode({ noderef: 'slave/a"b\\c' });
  const { url } = await serveMetrics({ node, port: 0 });
  await node.cal(echoPort(peer), "x".repeat(5000));
  node.port();
  node.kil(node.port(), "why");
  await roundTrip(node);

  const response = await fetch(url);
  const text = await response.text();
  expect(url).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/metrics$/);
  expect(response.headers.get("content-type")).toBe("text/plain; version=0.0.4; charset=utf-8");
  expect(text).toMatch(/^(?:# HELP (\w+) .+\n# TYPE \1 (?:counter|gauge)\n\1(?:\{.*\})? [\d.e-]+\n)+$/);
  expect(text).toContain('aemp_node_info{noderef="slave/a\\"b\\\\c"} 1\n');
  expect(text).toContain("# TYPE aemp_abnormal_deaths_total counter\naemp_abnormal_deaths_total 1\n");
  expect(text).toContain("# TYPE aemp_links gauge\naemp_links 1\n");
  expect(text).toContain("\naemp_ports 1\n");
  expect(Number(/^aemp_sent_bytes_total (.*)/m.exec(text)[1])).toBeGreaterThan(5000);
});

test("/readyz follows `ready`, /healthz does not, and the server ends with its node", async () => {
  const node = await startPrivateNode();
  let ready = async () => false;
  const { url } = await serveMetrics({ node, port: 0, ready: () => ready() });
  const status = async (path, init) => (await fetch(new URL(path, url), init)).status;
  expect([await status("/healthz"), await status("/readyz")]).toEqual([200, 503]);
  ready = () => Promise.reject(new Error("no database"));
  expect(await (await fetch(new URL("/readyz", url))).text()).toBe("no database\n");
  ready = () => true;
  expect([await status("/readyz"), await status("/"), await status("/metrics", { method: "POST" })]).toEqual([
    200, 404, 405,
  ]);
  await node.shutdown();
  await expect(status("/healthz")).rejects.toThrow("fetch failed");
});

test("bad settings and a port in use are named", async () => {
  const node = await startPrivateNode();
  const server = await serveMetrics({ node, port: 0 });
  const port = Number(new URL(server.url).port);
  await expect(serveMetrics({ node, port })).rejects.toThrow(/127\.0\.0\.1:\d+: the port is already in use/);
  await expect(serveMetrics({ node, port: "80" })).rejects.toThrow('"port" of serveMetrics must be a whole number');
  await server.close();
  expect((await serveMetrics({ node, port })).url).toBe(server.url);
});
