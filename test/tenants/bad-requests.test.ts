import { once } from "node:events";
import { request } from "node:http";
import { connect as connectHttp2 } from "node:http2";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test, vi } from "vitest";
import { systemClock } from "../../proto/contract/clock.js";
import { startTestCoordinator } from "../support/coordinator.js";
import { eventually, stateApi } from "./transports.js";

async function startWithOldValue(limits = {}) {
  const { url } = await startTestCoordinator({ limits: { maxUnaryValueBytes: "100kB", ...limits } });
  const state = stateApi(url);
  await state("PUT", "/state/k", { value: "old" });
  return { url, state, expectOldValue: async () => expect((await state("GET", "/state/k")).body).toBe("old") };
}

const nested = (depth) => `{"value":${"[".repeat(depth)}${"]".repeat(depth)}}`;

test.each([
  ["no body", "PUT", "/state/k", "", 400, /body is not valid JSON/],
  ["bad JSON", "PUT", "/state/k", '{"value": ', 400, /body is not valid JSON/],
  ["text after the JSON", "PUT", "/state/k", '{"value":1}}', 400, /body is not valid JSON/],
  ["Latin-1", "PUT", "/state/k", Buffer.from('{"value":"é"}', "latin1"), 400, /not UTF-8/],
  ["an array", "PUT", "/state/k", "[1]", 400, /must be a JSON object/],
  ["no value", "PUT", "/state/k", { ttl: 5 }, 400, /value is required/],
  ["a negative TTL", "PUT", "/state/k", { value: 1, ttl: -1 }, 400, /ttl must not be negative/],
  ["a TTL in a string", "PUT", "/state/k", { value: 1, ttl: "500" }, 400, /ttl must be a number/],
  ["a TTL that was NaN", "PUT", "/state/k", { value: 1, ttl: NaN }, 400, /ttl must be a number/],
  [
    "an oversized body",
    "PUT",
    "/state/k",
    { value: "x".repeat(3e6) },
    413,
    /body has 3000012 bytes; the limit is 100000/,
  ],
  ["one level too many", "PUT", "/state/k", nested(129), 413, /nesting depth; the limit is 128/],
  ["very deep nesting", "PUT", "/state/k", nested(40_000), 413, /nesting depth/],
  ["a lone %", "PUT", "/state/k%", { value: 1 }, 400, /key has broken percent-encoding/],
  ["half a character", "GET", "/state/k%E2%82", undefined, 400, /key has broken percent-encoding/],
  ["an unencoded slash", "DELETE", "/state/k/more", undefined, 400, /write \/ as %2F/],
  ["no key", "PUT", "/state/", { value: 1 }, 400, /key is required/],
  ["a long key", "GET", `/state/${"%C3%A9".repeat(2049)}`, undefined, 413, /key has 4098 bytes; the limit is 4096/],
  ["a long namespace", "PUT", `/state/${"n".repeat(129)}:k`, { value: 1 }, 413, /namespace has 129 bytes/],
  ["a score in a string", "PUT", "/state/k/zset", { score: "1", member: "m" }, 400, /score must be a finite number/],
  ["an endless score", "PUT", "/state/k/zset", '{"score":1e999,"member":"m"}', 400, /score must be a finite number/],
  ["no member", "DELETE", "/state/k/zset", {}, 400, /member must be a string/],
  ["a bad bound", "GET", "/state/k/range?min=NaN", undefined, 400, /min must be a number/],
  ["the wrong method", "POST", "/state/k", { value: 1 }, 405, /takes GET, PUT, DELETE/],
])("%s is refused by name, with the old value intact", async (_, method, path, body, status, cause) => {
  const { state, expectOldValue } = await startWithOldValue();
  expect(await state(method, path, body)).toMatchObject({ status, body: { error: expect.stringMatching(cause) } });
  await expectOldValue();
});

test("a value of exactly the greatest depth is taken", async () => {
  const { state } = await startWithOldValue();
  expect((await state("PUT", "/state/k", nested(128))).status).toBe(204);
});

test("an oversized body of unannounced length is refused before it ends", async () => {
  const { url, expectOldValue } = await startWithOldValue();
  const upload = request(`${url}/state/k`, { method: "PUT" }).on("error", () => {});
  upload.write(`{"value":"${"x".repeat(200_000)}`);
  const [response] = await once(upload, "response");
  expect([response.statusCode, await text(response)]).toEqual([413, expect.stringContaining("the limit is 100000")]);
  upload.destroy();
  await expectOldValue();
});

test("a body that breaks off stores nothing and gives its memory back", async () => {
  const { url, state, expectOldValue } = await startWithOldValue({ maxInFlightBytes: "1000B" });
  const write = async () => (await state("PUT", "/state/other", { value: "x".repeat(200) })).status;
  for (const open of [
    () => request(`${url}/state/k`, { method: "PUT" }),
    () =>
      connectHttp2(url)
        .on("error", () => {})
        .request({ ":method": "PUT", ":path": "/state/k" }),
  ]) {
    const upload = open().on("error", () => {});
    await new Promise((resolve) => upload.write('{"value":"new"}'.padEnd(900), resolve));
    await eventually(async () => expect(await write()).toBe(503));
    (upload.session ?? upload).destroy(new Error("gone"));
    await eventually(async () => expect(await write()).toBe(204));
    await expectOldValue();
  }
});

test("a body that never finishes is timed out, over both versions of HTTP", async () => {
  const { url, expectOldValue } = await startWithOldValue();
  const session = connectHttp2(url);
  const after = vi.spyOn(systemClock, "after");
  onTestFinished(() => {
    after.mockRestore();
    session.destroy();
  });
  const uploads = [
    request(`${url}/state/k`, { method: "PUT" }),
    session.request({ ":method": "PUT", ":path": "/state/k" }).resume(),
  ];
  const answers = uploads.map((upload) => once(upload, "response"));
  const closes = uploads.map((upload) => new Promise((resolve) => upload.on("error", () => {}).on("close", resolve)));
  for (const upload of uploads) upload.write('{"value":"new"}');
  const deadlines = () => after.mock.calls.filter(([delayMs]) => delayMs === 30_000);
  await eventually(() => expect(deadlines()).toHaveLength(uploads.length));
  for (const [, expire] of deadlines()) expire();

  const [[overHttp1], [overHttp2]] = await Promise.all(answers);
  expect([overHttp1.statusCode, overHttp2[":status"]]).toEqual([408, 408]);
  expect(await text(overHttp1)).toContain("body did not arrive within 30 s");
  await Promise.all(closes);
  await expectOldValue();
});
