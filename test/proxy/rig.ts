import { once } from "node:events";
import { createServer, request } from "node:http";
import { buffer } from "node:stream/consumers";
import { connect } from "oncecache";
import { startCoordinator } from "oncecache/server";
import { pino } from "pino";
import { onTestFinished, vi } from "vitest";
import { configSchema } from "../../services/proxy/config/schema.js";
import { settingsOf } from "../../services/proxy/config/settings.js";
import { startProxy } from "../../services/proxy/proxy.js";

export const until = (check) => vi.waitFor(check, { timeout: 30_000, interval: 5 });
export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** A promise that the test resolves, to hold the upstream back for as long as it needs. */
export function gate() {
  let open = () => {};
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

/** Records each request, then calls `answer(response, seen)`. What that returns, if anything, is the body. */
export async function countingUpstream(answer = (_response, seen) => `answer ${seen.number}`) {
  const requests = [];
  const server = createServer(async (incoming, response) => {
    const { method, url, headers } = incoming;
    const body = await buffer(incoming).catch(() => undefined);
    const seen = { method, url, headers, body, number: requests.length + 1 };
    requests.push(seen);
    const text = await answer(response, seen);
    if (text !== undefined) response.end(text);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const close = () => server.close().closeAllConnections();
  onTestFinished(close);
  return { url: `http://127.0.0.1:${server.address().port}`, requests, close };
}

/** Sends one request exactly as given, on a connection of its own, and decodes nothing. */
export function send(url, { method = "GET", path = "/", headers = {}, body, signal } = {}) {
  return new Promise((resolve, reject) => {
    const outgoing = request(url, { method, path, headers, signal, agent: false }, (response) => {
      const { statusCode: status, headers } = response;
      const cacheStatus = headers["cache-status"];
      buffer(response).then((bytes) => resolve({ status, headers, cacheStatus, bytes, text: String(bytes) }), reject);
    });
    outgoing.on("error", reject).end(body);
  });
}

export function search(url, body = '{"q":1}', { headers, ...options } = {}) {
  const json = { "content-type": "application/json", ...headers };
  return send(url, { method: "POST", path: "/search", body, headers: json, ...options });
}

/** The sum of a metric's series whose labels contain `label`. */
export async function metric(url, name, label = "") {
  const lines = (await send(url, { path: "/metrics" })).text.split("\n");
  const series = lines.filter((line) => line.split(/[{ ]/)[0] === name && line.includes(label));
  return series.reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);
}

export async function proxyFor(coordinatorUrl, config, options) {
  const logs = [];
  const logger = pino({}, { write: (line) => logs.push(JSON.parse(line)) });
  const cache = connect({
    url: coordinatorUrl,
    codec: "bytes",
    copyBytes: false,
    mirror: false,
    timeout: "30s",
    ...options,
  });
  const acquire = vi.spyOn(cache, "acquire");
  const settings = settingsOf(configSchema.parse(config));
  const proxy = await startProxy({ host: "127.0.0.1", port: 0, settings, cache, logger });
  onTestFinished(() => proxy.close().then(() => cache.close()));
  return {
    url: proxy.url,
    logs,
    cache,
    /** The key of each acquire so far. */
    keys: () => acquire.mock.calls.map(([key]) => key),
    /** Waits until this many requests have asked the cache, and the coordinator has heard of them. */
    async asked(count) {
      await vi.waitUntil(() => acquire.mock.calls.length >= count, { timeout: 30_000, interval: 5 });
      await cache.inspect("round-trip");
    },
  };
}

/** A coordinator, a counting upstream and a proxy for POST /search. `another` adds a proxy to the fleet. */
export async function rig({ answer, route, config, coordinator: options, client } = {}) {
  const coordinator = await startCoordinator({ listen: "127.0.0.1:0", ...options });
  onTestFinished(() => coordinator.close());
  const upstream = await countingUpstream(answer);
  const whole = { upstream: upstream.url, routes: [{ match: "POST /search", ...route }], ...config };
  const another = (changes) => proxyFor(coordinator.url, { ...whole, ...changes }, client);
  const proxy = await another();
  const stateOf = async (key) => (await proxy.cache.inspect(key))?.state;
  return { coordinator, upstream, requests: upstream.requests, proxy, url: proxy.url, another, stateOf };
}
