import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { describe, expect, onTestFinished, test } from "vitest";
import { freePort } from "../support/nodes.js";
import { fromLines, numbered, piped } from "./support.js";

async function serve(answer) {
  const requests = [];
  const server = createServer(async (request, response) => {
    const seen = { path: request.url, headers: request.headers, body: await text(request) };
    answer(seen, response, requests.push(seen));
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => void server.close().closeAllConnections());
  const host = `127.0.0.1:${server.address().port}`;
  return { requests, host, url: `http://${host}` };
}

const failures = (errors) => errors.filter((error) => error.class.endsWith("Delivery"));

describe("WebHooks", () => {
  const post = (events, options) => piped(events, [], { class: "WebHooks", retry_after: 0.001, ...options });

  test("retries 429, 5xx and lost connections in order, but not 4xx or a redirect", async () => {
    const statuses = [429, 503, 0, 200, 400, 302, 204];
    const { url, requests } = await serve((_, response, count) => {
      if (statuses[count - 1] === 0) response.destroy();
      else response.writeHead(statuses[count - 1], { location: "/elsewhere" }).end();
    });
    const { errors, stats } = await post(numbered(4), { url: `${url}/secret-path`, headers: { "x-token": "t" } });
    expect(requests.map(({ body }) => JSON.parse(body).n)).toEqual([0, 0, 0, 0, 1, 2, 3]);
    expect(requests[0].headers).toMatchObject({ "content-type": "application/json", "x-token": "t" });
    expect(failures(errors)).toMatchObject([
      { line: 2, exception: `${url} answered 400` },
      { line: 3, exception: `${url} answered 302` },
    ]);
    expect(stats.written).toBe(2);
  });

  test("times out, and gives up after its retries", async () => {
    const silent = await serve(() => {});
    const { errors } = await post([{}], { url: silent.url, timeout: 0.02, retries: 1 });
    expect(failures(errors)[0].exception).toMatch(/no answer within 0.02 s/);
    const failing = await serve((_, response) => response.writeHead(500).end());
    await post([{}], { url: failing.url, retries: 2 });
    expect(failing.requests).toHaveLength(3);
  });

  test("follows an event's own url only for allowed hosts, and keeps the headers from them", async () => {
    const [own, allowed, other] = await Promise.all([1, 2, 3].map(() => serve((_, response) => response.end())));
    const events = [
      { url: `${allowed.url}/hook`, data: { a: 1 } },
      { url: other.url, data: 2 },
      { url: `http://${allowed.host}@${other.host}/`, data: 3 },
    ];
    await post(events, { url: own.url, allowed_hosts: [allowed.host], headers: { authorization: "secret" } });
    expect(allowed.requests).toMatchObject([{ path: "/hook", body: '{"a":1}' }]);
    expect(allowed.requests[0].headers.authorization).toBeUndefined();
    expect(own.requests.map(({ body }) => JSON.parse(body))).toEqual(events.slice(1));
    const { errors } = await post(events.slice(1), { allowed_hosts: allowed.host });
    expect(errors.map((error) => error.exception)).toEqual(Array(2).fill(`${other.host} is not in allowed_hosts`));
    expect(other.requests).toEqual([]);
    await expect(post([], {})).rejects.toThrow(/give url, or allowed_hosts/);
  });
});

/** Follows the documented bulk API for `create`. `trouble` may give a status for a document, or spoil a reply. */
async function bulkServer({ statusOf = () => undefined, spoil = () => false, maxDocuments = Infinity } = {}) {
  const stored = new Map();
  const server = await serve(({ path, headers, body }, response, count) => {
    if (path !== "/_bulk" || !body.endsWith("\n")) return response.writeHead(400).end();
    if (headers["content-type"] !== "application/x-ndjson") return response.writeHead(406).end();
    const lines = fromLines(body);
    if (lines.length / 2 > maxDocuments) return response.writeHead(413).end();
    const items = [];
    for (let at = 0; at < lines.length; at += 2) {
      const { _index, _id } = lines[at].create;
      const status = statusOf(lines[at + 1], count) ?? (stored.has(_id) ? 409 : 201);
      if (status === 201) stored.set(_id, { _index, ...lines[at + 1] });
      const error = status === 201 ? undefined : { type: `exception_${status}`, reason: "as arranged" };
      items.push({ create: { _index, _id, status, error } });
    }
    if (spoil(count)) return response.destroy();
    response.end(JSON.stringify({ took: 1, errors: items.some(({ create }) => create.error), items }));
  });
  return { ...server, stored };
}

describe("Elasticsearch", () => {
  const index = (events, options) => piped(events, [], { class: "Elasticsearch", retry_after: 0.001, ...options });

  test("puts events in the index of their day, with every digit", async () => {
    const { host, stored, requests } = await bulkServer();
    const events = [
      { "@timestamp": "2024-02-29T23:59:59" },
      { epochtime: 86400, uuid: "u" },
      '{"id":9007199254740993}',
    ];
    await index(events, { elasticsearch_servers: [host], username: "u", password: "p" });
    const days = [...stored.values()].map(({ _index }) => _index);
    expect(days).toEqual(["logstash-2024.02.29", "logstash-1970.01.02", expect.stringMatching(/^logstash-20/)]);
    expect(stored.has("u")).toBe(true);
    expect(requests).toMatchObject([
      { body: expect.stringContaining("9007199254740993"), headers: { authorization: "Basic dTpw" } },
    ]);
  });

  test("checks each item: retries the busy ones alone, and reports the refused", async () => {
    const statusOf = ({ n }, count) => (n === 1 ? 400 : n === 2 && count === 1 ? 429 : undefined);
    const { url, stored, requests } = await bulkServer({ statusOf });
    const options = { class: "Search::Elasticsearch", es_params: { nodes: url }, index_name: "x", type: "log" };
    const { errors } = await index([...numbered(4), [1]], options);
    expect([...stored.values()].map(({ n }) => n)).toEqual([0, 3, 2]);
    expect(fromLines(requests[1].body)).toHaveLength(2);
    expect(failures(errors)).toMatchObject([
      { line: 2, exception: expect.stringContaining("exception_400: as arranged") },
      { line: 5, exception: expect.stringContaining("only JSON objects") },
    ]);
  });

  test("survives a dead server, a lost reply and a request that is too large, storing each event once", async () => {
    const { host, stored } = await bulkServer({ spoil: (count) => count === 2, maxDocuments: 3 });
    const elasticsearch_servers = [`127.0.0.1:${await freePort()}`, host];
    const { errors, stats } = await index(numbered(10), { elasticsearch_servers, es_bulk_params: { max_count: 6 } });
    expect([...stored.values()]).toMatchObject(numbered(10));
    expect([failures(errors), stats.written]).toEqual([[], 10]);
  });

  test("does not take any 200 for success", async () => {
    const { url } = await serve((_, response) => response.end("<html>"));
    const { errors } = await index([{}], { elasticsearch_servers: url });
    expect(errors).toMatchObject([{ exception: expect.stringContaining("not a reply of the bulk API") }]);
  });
});
