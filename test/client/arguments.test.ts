import * as oncecache from "oncecache";
import { expect, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { clientOf, mustNotRun } from "./clients.js";

test("the package exports only what is meant to last", () => {
  const names = ["CacheError", "connect", "fingerprintOf", "fingerprintOfTools", "keyOf", "releaseOnResponse"];
  expect(Object.keys(oncecache).sort()).toEqual(names);
});

test.each([
  ["http://127.0.0.1:1", "options of connect must be an object"],
  [{ namspace: "a" }, 'connect has no option "namspace"'],
  [{ url: "localhost:7777" }, "url must look like"],
  [{ url: "http://user:secret@127.0.0.1:1" }, /^url must not hold credentials: use token$/],
  [{ url: "http://127.0.0.1:1/cache" }, "must not have a path"],
  [{ url: [] }, "at least one coordinator"],
  [{ token: "sec\nret" }, /^token must be printable ASCII$/],
  [{ codec: "yaml" }, "codec must be one of json, text, bytes"],
  [{ timeout: 900 }, "timeout needs a unit"],
  [{ timeout: 0 }, "timeout must be more than 0"],
  [{ mirror: { maxBytes: 1000 } }, "mirror.maxBytes needs a unit"],
  [{ mirror: { maxBytes: "-1MB" } }, "must not be negative"],
  [{ mirror: { max: "1MB" } }, 'mirror has no option "max"'],
  [{ disk: { dir: "pools", maxBytes: 5 } }, "disk.maxBytes needs a unit"],
  [{ datasets: { memory: "1MB" } }, 'datasets has no option "memory"'],
  [{ offline: "stale" }, "offline must be one of"],
  [{ url: "https://127.0.0.1:1", tls: { ca: "ca.pem" } }, "tls.ca must be the contents of a PEM file"],
  [{ url: "http://127.0.0.1:1", tls: { ca: "-----BEGIN CERTIFICATE-----" } }, "needs an https url"],
])("connect refuses %j", (options, message) => {
  expect(() => oncecache.connect(options)).toThrow(message);
});

test("each bad argument is named, and the client goes on", async () => {
  const cache = clientOf(await startTestCoordinator());
  const compute = (key, options) => cache.getOrCompute(key, mustNotRun, options);
  for (const [call, message] of [
    [() => compute(""), "key must not be empty"],
    [() => compute({ query: 1 }), "key must be a string"],
    [() => compute("\ud83d"), "key has a lone surrogate"],
    [() => compute("é".repeat(2049)), "key has 4098 bytes, over the limit of 4096"],
    [() => compute("k".repeat(5_000_000)), "over the limit of 4096"],
    [() => compute("key", { tll: "1h" }), 'getOrCompute has no option "tll"'],
    [() => compute("key", { ttl: 60 }), "ttl needs a unit"],
    [() => compute("key", { ttl: "-1s" }), "ttl must not be negative"],
    [() => compute("key", { ttlJitter: 2 }), "ttlJitter must be a number from 0 to 1"],
    [() => compute("key", { tags: "one" }), "tags must be an array"],
    [() => compute("key", { tags: Array.from({ length: 65 }, (_, n) => `${n}`) }), "65 tags, over the limit of 64"],
    [() => compute("key", { fingerprint: "v1" }), "fingerprint needs a subject"],
    [() => compute("key", { signal: new AbortController() }), "signal must be an AbortSignal"],
    [() => cache.getOrCompute("key", "value"), "compute must be a function"],
    [() => cache.set("key", new Map()), "instance of Map"],
    [() => cache.invalidate({}), "exactly one of"],
    [() => cache.invalidate({ key: "a", tag: "b" }), "exactly one of"],
    [() => cache.invalidate({ prefix: "" }), "prefix must not be empty"],
    [() => cache.invalidate({ all: false }), "all must be true"],
    [() => cache.invalidate({ tag: "t".repeat(257) }), "tag has 257 bytes"],
    [() => cache.setFingerprint("index"), "fingerprint must be a string"],
    [async () => cache.on("error", () => {}), "event must be one of"],
  ]) {
    await expect(call()).rejects.toMatchObject({ name: "CacheError", message: expect.stringContaining(message) });
  }
  expect([await cache.set("key", 1), cache.stats().reconnects]).toEqual([true, 0]);
});
