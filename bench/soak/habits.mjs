// Each habit is one turn of something that goes on for the whole soak, with the pause that follows it.
import { randomInt, randomUUID } from "node:crypto";
import { setTimeout as pause } from "node:timers/promises";
import { connect } from "oncecache";
import { expectSame, keyFor, noise, valueFor } from "../harness/values.mjs";
import { sendAndStall } from "./raw-stream.mjs";

const LARGE = noise(1, 24 * 2 ** 20);

async function read(cache) {
  const number = randomInt(1, 1 + randomInt(1, 200_000));
  const [key, sizeBytes] = [keyFor(number), 64 << (number % 9)];
  const options = { ttl: `${1 + (number % 60)}s`, tags: [`group:${number % 500}`] };
  expectSame(await cache.getOrCompute(key, () => valueFor(key, sizeBytes), options), valueFor(key, sizeBytes));
}

const ignoreTimeout = (error) => expectSame(error.name, "TimeoutError");

export function habitsOf(url) {
  const cache = connect({ url, timeout: "10s", mirror: { maxBytes: "16MB" } });
  const bulk = connect({ url, timeout: "10s", mirror: false, codec: "bytes" });
  const post = (method, body, signal) =>
    fetch(`${url}/oncecache.v1.CacheService/${method}`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify(body),
      signal,
    });

  const habits = {
    "bursts of 64 reads": [10, () => Promise.all(Array.from({ length: 64 }, () => read(cache)))],
    invalidations: [50, () => cache.invalidate({ tag: `group:${randomInt(500)}` })],
    "clients that come and go": [
      50,
      async () => {
        const visitor = connect({ url, timeout: "10s" });
        await read(visitor);
        await visitor.close();
      },
    ],
    "connections cut while holding a lease": [
      0,
      async () => {
        const acquire = { case: "acquire", value: { key: keyFor(-randomInt(200)) } };
        const cut = sendAndStall(url, { hello: { watch: true }, operations: [{ id: 1, request: acquire }] });
        await pause(100);
        cut();
      },
    ],
    "aborted calls": [
      10,
      async () => {
        const key = randomUUID();
        const signal = AbortSignal.timeout(5);
        await cache.getOrCompute(key, () => pause(40, key), { signal, ttl: "20s" }).catch(ignoreTimeout);
        await post("Acquire", { key }, AbortSignal.timeout(10)).then((answer) => answer.text(), ignoreTimeout);
      },
    ],
    "readers stalled for 20 s": [
      0,
      async () => {
        const get = (id) => ({ id, request: { case: "get", value: { key: "large:0" } } });
        const cut = sendAndStall(url, { hello: { watch: true }, operations: [get(1), get(2)] });
        await pause(20_000);
        cut();
      },
    ],
    "values of 24 MiB": [
      500,
      async () => {
        const key = `large:${randomInt(2)}`;
        await bulk.set(key, LARGE);
        const value = await bulk.get(key);
        if (value !== undefined) expectSame(value, LARGE);
      },
    ],
  };
  return { habits, close: () => Promise.all([cache.close(), bulk.close()]) };
}
