import { once } from "node:events";
import { request } from "node:http";
import { connect } from "node:net";
import { expect, test } from "vitest";
import { gate, metric, rig, search, send, until } from "./rig.js";

const ack = (url, body) => send(url, { method: "POST", path: "/ack", body });

test("a caller who leaves in mid-body leaves the entry PROTECTED, and only a whole GET ends that", async () => {
  const { url, proxy, requests, stateOf } = await rig({
    answer: () => Buffer.alloc(32_000_000),
    route: { match: "GET /large" },
  });
  const [response] = await once(request(`${url}/large`).end(), "response");
  response.destroy();
  const [key] = proxy.keys();
  await until(async () => expect(await stateOf(key)).toBe("PROTECTED"));
  expect(proxy.logs).toMatchObject([{ outcome: "miss", delivered: false }]);

  await send(url, { method: "HEAD", path: "/large" });
  await until(() => expect(proxy.logs).toHaveLength(2));
  expect(await stateOf(key)).toBe("PROTECTED");
  expect((await send(url, { path: "/large" })).bytes).toHaveLength(32_000_000);
  await until(async () => expect(await stateOf(key)).toBe("DELIVERED"));
  expect(requests).toHaveLength(1);
});

test("callers who leave stop waiting, and only the upstream request stays open", async () => {
  const held = gate();
  const { url, proxy, requests, stateOf } = await rig({ answer: () => held.opened.then(() => "late") });
  const pipelined = "POST /search HTTP/1.1\r\nhost: proxy\r\ncontent-length: 2\r\n\r\n{}".repeat(20);
  const socket = connect(Number(new URL(url).port), "127.0.0.1");
  socket.write(pipelined);
  await proxy.asked(20);
  socket.destroy();
  await until(async () => expect(await metric(url, "oncecache_proxy_open_requests")).toBe(1));
  held.open();
  await until(async () => expect(await stateOf(proxy.keys()[0])).toBe("PROTECTED"));
  expect(requests).toHaveLength(1);
  expect(await metric(url, "oncecache_proxy_failed_deliveries_total")).toBe(20);
});

test("a request whose body never arrives in full reaches nobody", async () => {
  const { url, proxy, requests } = await rig();
  const socket = connect(Number(new URL(url).port), "127.0.0.1").resume();
  socket.end("POST /search HTTP/1.1\r\nhost: proxy\r\ncontent-length: 20\r\n\r\n{}");
  await until(() => expect(proxy.logs).toMatchObject([{ outcome: "abandoned" }]));
  expect(requests).toEqual([]);
  expect(await metric(url, "oncecache_proxy_buffered_bytes")).toBe(0);
});

test("with acknowledgement an entry is protected until its id comes back, to any proxy", async () => {
  const { url, proxy, another, stateOf } = await rig({ route: { acknowledge: true } });
  const other = await another();
  const id = (await search(url)).headers["oncecache-ack-id"];
  const [key] = proxy.keys();
  await until(async () => expect(await stateOf(key)).toBe("PROTECTED"));
  expect((await search(other.url)).headers["oncecache-ack-id"]).toBe(id);
  await until(() => expect(other.logs).toHaveLength(1));
  expect(await stateOf(key)).toBe("PROTECTED");

  expect((await ack(other.url, JSON.stringify({ id }))).status).toBe(204);
  expect(await stateOf(key)).toBe("DELIVERED");
  expect((await ack(url, `${id}\n`)).status).toBe(204);
});

test("nobody can acknowledge a response that they were not sent", async () => {
  const { url, proxy, stateOf, requests } = await rig({ route: { acknowledge: true } });
  const idOf = async (authorization) =>
    (await search(url, "{}", { headers: { authorization } })).headers["oncecache-ack-id"];
  const [ann, bob] = [await idOf("ann"), await idOf("bob")];
  const [annsKey] = proxy.keys();

  expect((await ack(url, ann.slice(0, -32) + bob.slice(-32))).status).toBe(404);
  for (const malformed of ["", "null", "{}", annsKey, ann.slice(0, -33), "x".repeat(5000)]) {
    expect((await ack(url, malformed)).status).toBe(400);
  }
  expect(await stateOf(annsKey)).toBe("PROTECTED");

  await proxy.cache.invalidate({ key: annsKey });
  expect((await ack(url, ann)).status).toBe(404);
  expect(await idOf("ann")).not.toBe(ann);
  expect((await ack(url, ann)).status).toBe(404);
  expect(requests).toHaveLength(3);
});
