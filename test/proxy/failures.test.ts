import { expect, test } from "vitest";
import { linkTo } from "../support/link.js";
import { gate, metric, proxyFor, rig, search, send, times, until } from "./rig.js";

/** Six requests over two proxies, all waiting before `answer` runs for the first. Later requests succeed. */
async function sixWaitFor(answer, options) {
  const held = gate();
  const set = await rig({
    ...options,
    answer: (response, seen) => (seen.number > 1 ? "recovered" : held.opened.then(() => answer(response))),
  });
  const other = await set.another();
  const waiting = times(6, (index) => search(index % 2 ? set.url : other.url));
  await Promise.all([set.proxy.asked(3), other.asked(3)]);
  held.open();
  return { ...set, answers: await Promise.all(waiting) };
}

test("an error reaches every waiter with its status, body and Retry-After, and is not stored", async () => {
  const { url, answers, requests } = await sixWaitFor((response) => {
    response.writeHead(503, { "retry-after": "60" });
    return "loading";
  });
  for (const answer of answers) {
    expect(answer).toMatchObject({ status: 503, text: "loading", headers: { "retry-after": "60" } });
  }
  expect(requests).toHaveLength(1);
  expect((await search(url)).text).toBe("recovered");
});

test("an error too large to hand on reaches its own caller whole, and the next success is stored", async () => {
  const { url, answers } = await sixWaitFor((response) => {
    response.statusCode = 500;
    return "x".repeat(100_000);
  });
  expect(answers.map(({ text }) => text.length).sort()).toEqual([100_000, 9, 9, 9, 9, 9]);
  await search(url);
  expect((await search(url)).cacheStatus).toMatch(/; hit/);
});

test.each([
  ["a counted body", "HTTP/1.1 200 OK\r\ncontent-length: 100\r\n\r\nhalf"],
  ["a counted body on a closing connection", "HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 100\r\n\r\nhalf"],
  ["a chunked body", "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n4\r\nhalf\r\n"],
  [
    "a chunked body on a closing connection",
    "HTTP/1.1 200 OK\r\nconnection: close\r\ntransfer-encoding: chunked\r\n\r\n4\r\nhalf\r\n",
  ],
  ["JSON that ends with its connection", 'HTTP/1.0 200 OK\r\ncontent-type: application/json\r\n\r\n[{"a":1},'],
  [
    "gzip that ends with its connection",
    "HTTP/1.0 200 OK\r\ncontent-encoding: gzip\r\n\r\n\x1f\x8b\x08\0\0\0\0\0\0\x03K",
  ],
  ["the head", "HTTP/1.1 200 OK\r\ncontent-"],
])("the upstream dies in %s: every waiter gets a 502, and the next request tries again", async (_what, sent) => {
  const { url, answers, requests } = await sixWaitFor((response) => void response.socket.end(sent, "latin1"));
  expect(answers.map(({ status }) => status)).toEqual(times(6, () => 502));
  expect(requests).toHaveLength(1);
  expect((await search(url)).text).toBe("recovered");
});

test("a body that ends with its connection is stored only if it is whole JSON", async () => {
  const { url, requests } = await rig({
    answer: (response, { body }) =>
      void response.socket.end(`HTTP/1.0 200 OK\r\ncontent-type: application/json\r\n\r\n${body}`),
  });
  for (const body of ["[1]", "[1]"]) expect((await search(url, body)).text).toBe(body);
  for (const body of ["12", "12"]) expect((await search(url, body)).cacheStatus).not.toMatch(/stored|hit/);
  expect(requests.map(({ body }) => String(body))).toEqual(["[1]", "12", "12"]);
});

test("an upstream that is down gets a 502 that names no address, on any route", async () => {
  const { url, upstream } = await rig();
  upstream.close();
  for (const answer of [await search(url), await send(url), await send(url, { method: "PUT", body: "data" })]) {
    expect(answer).toMatchObject({ status: 502, text: expect.stringContaining("ECONNREFUSED") });
    expect(answer.text).not.toContain("127.0.0.1");
  }
  expect(await metric(url, "oncecache_proxy_upstream_failures_total")).toBe(3);
});

test("only a route's own timeout cuts a query", async () => {
  const { url } = await rig({ answer: () => undefined, route: { timeout: "50ms" } });
  expect((await search(url)).status).toBe(504);
  expect((await search(url, "{}", { headers: { range: "bytes=0-" } })).status).toBe(504);
});

test("a query outlasts the lease TTL without a second upstream request", async () => {
  const held = gate();
  const answer = () => held.opened.then(() => "slow");
  const { url, requests, another } = await rig({ answer, coordinator: { leaseTtl: "1500ms" } });
  const startMs = performance.now();
  const both = [search(url), search((await another()).url)];
  await until(() => expect(performance.now() - startMs).toBeGreaterThan(3200));
  held.open();
  expect((await Promise.all(both)).map(({ text }) => text)).toEqual(["slow", "slow"]);
  expect(requests).toHaveLength(1);
});

const large = Buffer.from(times(60_000, (index) => index).join());
const inChunks = (response) => {
  for (let at = 0; at < large.length; at += 10_000) response.write(large.subarray(at, at + 10_000));
  return "";
};

test.each([
  ["the proxy's limit, counted", () => large, { config: { limits: { maxResponseBytes: "100kB" } } }],
  ["the proxy's limit, chunked", inChunks, { config: { limits: { maxResponseBytes: "100kB" } } }],
  ["the proxy's limit, by one byte", inChunks, { config: { limits: { maxResponseBytes: `${large.length - 1}B` } } }],
  ["the proxy's memory", inChunks, { config: { limits: { maxBufferedBytes: "100kB" } } }],
  ["the coordinator's limit", inChunks, { coordinator: { limits: { maxValueBytes: "100kB" } } }],
])("a response over %s arrives whole and is not stored", async (_what, answer, options) => {
  const { url, requests } = await rig({ answer, ...options });
  for (const _ of [1, 2]) expect((await search(url)).bytes.equals(large)).toBe(true);
  expect(requests).toHaveLength(2);
  await until(async () => expect(await metric(url, "oncecache_proxy_buffered_bytes")).toBe(0));
});

test("a streamed response that breaks also breaks its caller's connection", async () => {
  const { url } = await rig({
    answer: (response) => void response.write(large, () => response.destroy()),
    config: { limits: { maxResponseBytes: "1kB" } },
  });
  await expect(search(url)).rejects.toThrow(/aborted|hang up/);
});

test.each([{}, { "transfer-encoding": "chunked" }])(
  "a request body over the limit streams through",
  async (headers) => {
    const { url, requests } = await rig({ config: { limits: { maxRequestBytes: "100kB" } } });
    for (const number of [1, 2]) expect((await search(url, large, { headers })).text).toBe(`answer ${number}`);
    expect(requests[0].body.equals(large)).toBe(true);
  },
);

test("past maxOpenRequests a caller gets a 503 that names the limit", async () => {
  const held = gate();
  const answer = () => held.opened.then(() => "done");
  const { url, requests } = await rig({ answer, config: { limits: { maxOpenRequests: 1 } } });
  const running = search(url);
  await until(() => expect(requests).toHaveLength(1));
  expect(await search(url)).toMatchObject({ status: 503, text: expect.stringContaining("maxOpenRequests") });
  held.open();
  expect((await running).text).toBe("done");
});

test("an entry that is no stored response is replaced, and never served", async () => {
  const { url, proxy, stateOf } = await rig();
  await search(url);
  await proxy.cache.set(proxy.keys()[0], Buffer.from("something else"));
  expect((await search(url)).text).toBe("answer 2");
  await until(async () => expect(await stateOf(proxy.keys()[0])).toBeUndefined());
});

test("with the coordinator down it still proxies and deduplicates, and caches again afterwards", async () => {
  const held = gate();
  const answer = (_response, { number }) => held.opened.then(() => `answer ${number}`);
  const { coordinator, upstream, requests } = await rig({ answer });
  const link = await linkTo(coordinator.url);
  link.cut();
  const { url, keys } = await proxyFor(
    link.url,
    { upstream: upstream.url, routes: [{ match: "POST /search" }] },
    { timeout: "900ms" },
  );

  const together = times(5, () => search(url));
  await until(() => expect([keys().length, requests.length]).toEqual([5, 1]));
  held.open();
  const answers = await Promise.all(together);
  expect(answers.map(({ text }) => text)).toEqual(times(5, () => "answer 1"));
  expect(answers.map(({ cacheStatus }) => cacheStatus).join()).toContain("detail=degraded");
  expect(await metric(url, "oncecache_proxy_coordinator_connected")).toBe(0);

  link.restore();
  await until(async () => expect((await search(url)).cacheStatus).toMatch(/; hit/));
});

test.each([
  ["a transfer coding other than chunks", "transfer-encoding: identity", "half"],
  ["lines of JSON", "content-type: application/x-ndjson", '{"line":1}\n'],
  ["lines of text", "content-type: text/plain", "[1]\n"],
  ["lines of no stated type", "server: plain", '{"line":1}\n'],
])("a body that may have been cut is not stored: %s", async (_what, header, body) => {
  const { url, requests } = await rig({
    answer: (response) => void response.socket.end(`HTTP/1.1 200 OK\r\n${header}\r\n\r\n${body}`),
  });
  expect([(await search(url)).text, (await search(url)).text]).toEqual([body, body]);
  expect(requests).toHaveLength(2);
});
