import { once } from "node:events";
import { get } from "node:http";
import { brotliCompressSync, brotliDecompressSync, deflateSync, gunzipSync, gzipSync, inflateSync } from "node:zlib";
import { expect, test } from "vitest";
import { countingUpstream, gate, rig, search, send, until } from "./rig.js";

const text = "GATTACA ".repeat(1000);

test.each([
  ["identity", (body) => body],
  ["gzip", gzipSync],
  ["deflate", deflateSync],
  ["br", brotliCompressSync],
])("one copy of a response sent as %s serves every Accept-Encoding", async (sent, encode) => {
  const answer = (response) => {
    response.writeHead(200, { "content-encoding": sent, etag: '"v1"', vary: "accept-encoding" });
    return encode(text);
  };
  const { url, requests } = await rig({ answer });
  for (const [accepted, coding, decode] of [
    ["gzip, deflate, br", "gzip", gunzipSync],
    ["deflate", "deflate", inflateSync],
    ["gzip;q=0.5, br", "br", brotliDecompressSync],
    ["gzip;q=0, zstd", undefined, String],
    ["", undefined, String],
  ]) {
    const { bytes, headers } = await search(url, "{}", { headers: { "accept-encoding": accepted } });
    expect([headers["content-encoding"], headers.etag]).toEqual([coding, coding ? 'W/"v1"' : '"v1"']);
    expect(String(decode(bytes))).toBe(text);
  }
  expect(requests.map(({ headers }) => headers["accept-encoding"])).toEqual(["identity"]);
});

test("a coding that the proxy cannot undo is passed on and not stored", async () => {
  const { url, requests } = await rig({ answer: (response) => response.setHeader("content-encoding", "x-new") && "?" });
  for (const _ of [1, 2])
    expect(await search(url)).toMatchObject({ text: "?", headers: { "content-encoding": "x-new" } });
  expect(requests).toHaveLength(2);
});

test("conditions are answered by the proxy, and never make it store a 304", async () => {
  const modified = "Wed, 01 Jan 2025 00:00:00 GMT";
  const { url, requests } = await rig({ answer: (response) => response.setHeader("last-modified", modified) && text });
  const ask = (headers) => search(url, "{}", { headers });
  const { status, headers } = await ask({ "if-none-match": '"other"' });
  expect([status, headers.vary, headers.age]).toEqual([200, "Accept-Encoding", expect.stringMatching(/^\d+$/)]);
  expect(requests[0].headers).not.toHaveProperty("if-none-match");

  for (const offered of [headers.etag, `"a,b", ${headers.etag.slice(2)}`, "*"]) {
    const answer = await ask({ "if-none-match": offered, "accept-encoding": "gzip" });
    expect(answer).toMatchObject({ status: 304, text: "", headers: { etag: headers.etag } });
    expect(answer.headers).not.toHaveProperty("content-encoding");
  }
  expect((await ask({ "if-modified-since": modified })).status).toBe(304);
  expect((await ask({ "if-modified-since": "Tue, 31 Dec 2024 00:00:00 GMT" })).status).toBe(200);
  expect((await ask({ "if-modified-since": modified, "if-none-match": '"other"' })).status).toBe(200);
});

test.each([200, 204])("an empty %i is stored like any other", async (status) => {
  const { url } = await rig({ answer: (response) => response.writeHead(status) && "" });
  await search(url);
  expect(await search(url)).toMatchObject({ status, text: "", cacheStatus: expect.stringMatching(/; hit/) });
});

test.each(["/search", "/other"])("on %s, only end-to-end headers cross, byte for byte", async (path) => {
  const name = Buffer.from("Zürich 東京").toString("latin1");
  const answer = (response) => {
    const hops = { connection: "x-hop", "x-hop": "1", "proxy-authenticate": "Basic" };
    response.writeHead(200, { ...hops, "x-name": name, link: ["<a>", "<b>"], "cache-status": "inner; hit" });
    return Buffer.from("ok");
  };
  const { url, requests } = await rig({ answer });
  const hops = {
    connection: "x-hop, upgrade",
    "x-hop": "1",
    te: "trailers",
    upgrade: "h2c",
    "proxy-authorization": "x",
  };
  const { headers } = await search(url, Buffer.from("{}"), { path, headers: { ...hops, "x-name": name } });
  expect((await search(url, "[]", { path, headers: { expect: "100-continue" } })).status).toBe(200);

  expect(headers).toMatchObject({ "x-name": name, link: "<a>, <b>" });
  expect(headers["cache-status"]).toMatch(path === "/search" ? /^inner; hit, oncecache; / : /^inner; hit$/);
  expect(Object.keys(headers).filter((each) => /hop|proxy/.test(each))).toEqual([]);
  expect(requests[0].headers).toMatchObject({ "x-name": name, via: "1.1 oncecache" });
  expect(Object.keys(requests[0].headers).filter((each) => /hop|proxy|^te$|upgrade/.test(each))).toEqual([]);
});

test("no redirect is followed, and no request can choose another upstream", async () => {
  const elsewhere = await countingUpstream();
  const { host } = new URL(elsewhere.url);
  const answer = (response) => response.writeHead(307, { location: elsewhere.url }) && "";
  const { url, upstream, requests } = await rig({ answer });

  expect(await search(url)).toMatchObject({ status: 307, headers: { location: elsewhere.url } });
  expect((await send(url, { path: `${elsewhere.url}/x` })).status).toBe(400);
  for (const path of [`//${host}/x`, `/\\${host}/x`, `/@${host}/x`]) {
    await send(url, { path, headers: { host, "x-forwarded-host": host } });
    expect(requests.at(-1)).toMatchObject({ url: path, headers: { host: new URL(upstream.url).host } });
  }
  expect(elsewhere.requests).toEqual([]);
});

test("requests stay under the upstream's base path", async () => {
  const { upstream, requests, another } = await rig();
  const { url } = await another({ upstream: `${upstream.url}/api/` });
  await search(url, "{}", { path: "/search?up=/../" });
  for (const path of ["/../admin", "/a/%2E%2e/%2e./admin", "/..%2fadmin", "/.."]) {
    expect((await send(url, { path })).status).toBe(400);
  }
  expect(requests.map((seen) => seen.url)).toEqual(["/api/search?up=/../"]);
});

test("everything else goes through untouched, /ack included while no route acknowledges", async () => {
  const zipped = gzipSync(text);
  const answer = (response) =>
    response.writeHead(418, { "content-encoding": "gzip", "set-cookie": ["a", "b"] }) && zipped;
  const { url, requests, proxy } = await rig({ answer, config: { metricsPath: "/own/metrics" } });
  const body = Buffer.from([0, 255, 13, 10]);
  for (const [method, path] of [
    ["POST", "/ack?b=1&a=%zz"],
    ["PATCH", "/search"],
    ["GET", "/metrics"],
  ]) {
    const answered = await send(url, { method, path, body, headers: { "content-length": 4 } });
    expect(answered).toMatchObject({ status: 418, bytes: zipped, cacheStatus: undefined });
    expect(answered.headers["set-cookie"]).toEqual(["a", "b"]);
    expect(requests.at(-1)).toMatchObject({ method, url: path, body });
  }
  expect((await send(url, { method: "HEAD" })).status).toBe(418);
  expect(proxy.keys()).toEqual([]);
});

test.each([[[{ match: "POST /search" }]], [[{ match: "GET /events" }]]])(
  "an endless stream flows at once, and ends with its caller",
  async (routes) => {
    const next = gate();
    let closed = false;
    const answer = async (response) => {
      response.on("close", () => {
        closed = true;
      });
      response.writeHead(200, { "content-type": "text/event-stream" }).flushHeaders();
      await next.opened;
      response.write("data: 1\n\n");
    };
    const { url } = await rig({ answer, config: { routes } });
    const [response] = await once(get(`${url}/events`), "response");
    next.open();
    expect(String(await once(response, "data"))).toBe("data: 1\n\n");
    response.destroy();
    await until(() => expect(closed).toBe(true));
  },
);

test.each([
  [204, {}],
  [200, { "content-length": 0 }],
  [404, { "content-length": 0 }],
])("an empty %i that names a coding is no failure", async (status, headers) => {
  const { url } = await rig({
    answer: (response) => void response.writeHead(status, { ...headers, "content-encoding": "gzip" }).end(),
  });
  expect(await search(url)).toMatchObject({ status, text: "" });
});

test("a session id in a path's parameters stays out of the log", async () => {
  const { url, proxy, upstream } = await rig({ route: { match: "GET /genes/*" } });
  await send(url, { path: "/genes/1;jsessionid=hunter2" });
  await send(url, { path: "/genes/1#access_token=hunter2" });
  upstream.close();
  await send(url, { path: "/other;jsessionid=hunter2" });
  await until(() => expect(proxy.logs).toHaveLength(3));
  expect(proxy.logs.map(({ path }) => path).sort()).toEqual(["/genes/1", "/genes/1", "/other"]);
});
