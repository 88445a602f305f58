import { randomBytes } from "node:crypto";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { NotStoredReason, ResetReason } from "../../proto/gen/oncecache/v1/cache_pb.js";
import { redisWorld } from "../../services/coordinator/engines/conformance/worlds.suite.js";
import { Interrupt } from "../../services/coordinator/engines/interrupt.js";
import { eventually, forTest, hasRedis, startRedis, startReplicaOf } from "../support/redis.js";
import { BASE, clientOf, fill, metaOf, openEngine } from "./engines.js";

const { FENCED, NO_ROOM, UNSPECIFIED: STORED } = NotStoredReason;
const LONG_LEASES = { leaseTtlMs: 600_000 };

async function deleteKeys(redis, pattern) {
  expect(await redis.call("del", ...(await redis.call("keys", pattern)))).toBeGreaterThan(0);
}

describe.skipIf(!hasRedis)("a new epoch", () => {
  it.each(["one that ran before", "one that is new"])(
    "follows a restored snapshot, so the old value is not served by %s",
    async (coordinator) => {
      const redis = await forTest(startRedis());
      let cache = await openEngine(redis.url);
      const { mark } = await cache.engine.shred(cache.namespace);
      await cache.set("k", "old");
      const lease = await cache.lease("computing");
      await redis.call("save");
      const { position } = await cache.invalidate("all");
      if (coordinator === "one that is new") await cache.engine.close();
      await redis.kill();
      await redis.revive();
      if (coordinator === "one that is new") cache = await openEngine(redis.url);

      expect(await eventually(() => cache.text("k"))).toBeUndefined();
      expect((await cache.publish("computing", lease, "old")).reason).toBe(FENCED);
      expect(await cache.log(position)).toMatchObject({ reset: ResetReason.EPOCH_CHANGED, shredMark: mark });
      await eventually(async () => expect(await redis.call("keys", "*:v:*")).toEqual([]));
    },
  );

  it("follows a snapshot that is loaded without a restart", async () => {
    const redis = await forTest(startRedis({ config: ["enable-debug-command local"] }));
    const cache = await openEngine(redis.url);
    await cache.set("k", "old");
    await redis.call("save");
    await cache.invalidate("key", "k");
    await redis.call("debug", "reload", "nosave");
    expect(await cache.text("k")).toBeUndefined();
  });

  it("follows such a snapshot even when other coordinators' calls have made up the count", async () => {
    const redis = await forTest(startRedis({ config: ["enable-debug-command local"] }));
    // With no sweeps, only the test's calls reach Redis.
    vi.useFakeTimers({ toFake: ["setInterval"] });
    onTestFinished(() => vi.useRealTimers());
    const [a, b] = [await openEngine(redis.url, LONG_LEASES), await openEngine(redis.url, LONG_LEASES)];
    await a.set("k", "old");
    await redis.call("save");
    await a.invalidate("key", "k");
    await redis.call("debug", "reload", "nosave");
    for (let i = 0; i < 5; i++) await b.head();
    expect([await a.text("k"), await b.text("k")]).toEqual([undefined, undefined]);
  });

  it("follows FLUSHALL, restarts waiters, wakes followers and waits out one bound for mirrors", async () => {
    const redis = await forTest(startRedis());
    const { a, b, advance } = await redisWorld(redis.url, {});
    await a.engine.heartbeat(a.namespace, "mirror");
    await advance(60_000);
    const start = await b.head();
    let reset = null;
    b.engine.followLog(b.namespace, async () => {
      reset = (await b.log(start).catch(() => ({}))).reset;
    });
    await a.lease("k");
    const { answer } = await b.wait("k");

    await redis.call("flushall");
    expect((await answer).kind).toBe("lease");
    await eventually(() => expect(reset).toBe(ResetReason.EPOCH_CHANGED));
    let passed = false;
    const barrier = a.engine.awaitMirrors(a.namespace, (await a.invalidate("all")).position, new Interrupt());
    barrier.then(() => {
      passed = true;
    });
    await advance(5000);
    expect(passed).toBe(false);
    await advance(1);
    await barrier;
  });

  it("follows the promotion of a replica that missed an invalidation", async () => {
    const master = await forTest(startRedis());
    const replica = await forTest(startReplicaOf(master));
    const cache = await openEngine(master.url);
    await cache.set("k", "old");
    await eventually(async () => expect(await replica.call("keys", "*:v:*")).toHaveLength(1));
    await replica.call("replicaof", "no", "one");
    await cache.invalidate("key", "k");
    await cache.engine.close();

    // The same process becomes master again, now with the replica's data.
    await master.call("replicaof", "127.0.0.1", replica.port);
    await eventually(async () => expect(await master.call("keys", "*:v:*")).toHaveLength(1));
    await master.call("replicaof", "no", "one");
    for (const { url } of [master, replica]) expect(await (await openEngine(url)).text("k")).toBeUndefined();
  });

  it("does not follow a master's first replica", async () => {
    const master = await forTest(startRedis());
    const { a } = await redisWorld(master.url, {});
    await a.set("k", "value");
    await forTest(startReplicaOf(master));
    expect(await a.text("k")).toBe("value");
  });

  it("follows the loss of any bookkeeping key, or a script that stopped half way", async () => {
    const redis = await forTest(startRedis());
    const cache = await openEngine(redis.url);
    const names = "meta namespaces entries computations pins mirrors receipts index order timers owned".split(" ");
    const faults = [...names.map((name) => ["del", BASE + name]), ["hset", `${BASE}meta`, "running", 1]];
    for (const fault of faults) {
      const { position } = await cache.set("k", "value");
      expect(await redis.call(...fault)).toBe(1);
      expect([fault, await cache.text("k")]).toEqual([fault, undefined]);
      expect((await cache.log(position)).reset).toBe(ResetReason.EPOCH_CHANGED);
    }
    expect(cache.logged.map((record) => record.cause)).toEqual([
      "the store is empty",
      ...Array(10).fill("a bookkeeping key is missing"),
      "a script stopped half way",
    ]);
  });

  it("follows the loss of a namespace's fingerprints or use order, when they are needed", async () => {
    const redis = await forTest(startRedis());
    const cache = await openEngine(redis.url);
    await cache.setFingerprint("tools", "f2");
    await cache.set("k", "value");
    await deleteKeys(redis, "*:fingerprints:*");
    expect(await cache.text("k", { subject: "tools" })).toBeUndefined();

    cache.engine.setQuotas(new Map([[cache.namespace, { maxEntries: 2, maxBytes: 100 }]]));
    for (const key of ["x", "y"]) await cache.set(key, "value");
    await deleteKeys(redis, "*:order:*");
    await cache.set("z", "value");
    expect(await cache.keys()).toEqual(["z"]);
  });
});

describe.skipIf(!hasRedis)("what Redis evicts", () => {
  it("is a miss if it is a value, and frees its bytes", async () => {
    const redis = await forTest(startRedis());
    const cache = await openEngine(redis.url);
    await cache.protect("small", "value");
    await cache.set("large", randomBytes(600_000));
    await cache.fail("failed", await cache.lease("failed"), { message: "", code: "", data: randomBytes(1) }, 60_000);
    const head = await cache.head();
    await deleteKeys(redis, "*:v:*");
    for (const key of ["small", "large", "failed"]) await cache.lease(key);
    expect([(await metaOf(redis)).usedBytes, await cache.head()]).toEqual([0, head]);
  });

  it("is a reset if it is a log, and fences the tags that the log would have cleared", async () => {
    const redis = await forTest(startRedis());
    const cache = await openEngine(redis.url);
    const [start, lease] = [await cache.head(), await cache.lease("k")];
    await cache.invalidate("tag", "t");
    await deleteKeys(redis, "*:log:*");
    const { position } = await cache.invalidate("key", "other");
    expect((await cache.log(start)).reset).toBe(ResetReason.TRIMMED);
    expect((await cache.log({ ...position, revision: 1 })).events).toHaveLength(1);
    expect((await cache.publish("k", lease, "value", { tags: ["t"] })).reason).toBe(FENCED);
  });

  it.each(["allkeys-random", "volatile-lru"])("under %s is never a wrong answer", async (policy) => {
    const redis = await forTest(startRedis({ config: ["maxmemory 6mb", `maxmemory-policy ${policy}`] }));
    const cache = await openEngine(redis.url);
    const start = await cache.head();
    let hits = 0;
    for (let round = 0; round < 4; round++) {
      const value = String(round).repeat(40_000);
      for (let i = 0; i < 200; i++) await cache.set(`k${i}`, value);
      for (let i = 0; i < 200; i++) {
        const text = await cache.text(`k${i}`);
        expect(text === undefined || text === value).toBe(true);
        if (text) hits++;
      }
    }
    expect(await clientOf(redis).info("stats")).toMatch(/evicted_keys:[1-9]/);
    if (policy === "volatile-lru") expect([hits > 0, (await cache.head()).epoch]).toEqual([true, start.epoch]);
  });

  it("is nothing under noeviction, where a full Redis still reads and invalidates", async () => {
    const redis = await forTest(startRedis());
    const cache = await openEngine(redis.url);
    await fill(cache, 2, "k", "value");
    await redis.call("config", "set", "maxmemory", "1");
    expect((await cache.set("new", "value")).reason).toBe(NO_ROOM);
    expect((await cache.set("large", randomBytes(600_000))).reason).toBe(NO_ROOM);
    expect([(await cache.invalidate("key", "k0")).removed, await cache.text("k1")]).toEqual([1, "value"]);
    expect(cache.logged.map((record) => record.msg)).toEqual([expect.stringMatching(/at its maxmemory/)]);
    await redis.call("config", "set", "maxmemory", "0");
    expect((await cache.set("new", "value")).reason).toBe(STORED);
  });
});
