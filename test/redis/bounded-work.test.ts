import { randomBytes } from "node:crypto";
import { describe, expect, it } from "vitest";
import { NotStoredReason } from "../../proto/gen/oncecache/v1/cache_pb.js";
import { newOwner } from "../../services/coordinator/engines/conformance/driver.suite.js";
import { redisWorld } from "../../services/coordinator/engines/conformance/worlds.suite.js";
import { Interrupt } from "../../services/coordinator/engines/interrupt.js";
import { readScriptSource, Script } from "../../services/coordinator/engines/redis/script.js";
import { eventually, forTest, hasRedis, startRedis } from "../support/redis.js";
import { BASE, fill, metaOf, openEngine } from "./engines.js";

const MOST_COMMANDS = 5000;
const MOST_BYTES = 1.5 * 2 ** 20;

/** An engine whose `most` holds the most Redis commands and the most bytes that one script call took. */
async function openMetered(redis, rules = {}) {
  const script = new Script(readScriptSource());
  const most = { commands: 0, bytes: 0 };
  const processed = async (connection) =>
    Number(/total_commands_processed:(\d+)/.exec(await connection.call("info", ["stats"]))[1]);
  const run = async (connection, key, args) => {
    const before = await processed(connection);
    const reply = await script.run(connection, key, args);
    most.commands = Math.max(most.commands, (await processed(connection)) - before);
    most.bytes = Math.max(most.bytes, ...[args, reply].map((parts) => parts.reduce((sum, p) => sum + p.length, 0)));
    return reply;
  };
  return Object.assign(await openEngine(redis.url, { leaseTtlMs: 600_000, ...rules }, { run }), { most });
}

const range = (count) => Array.from({ length: count }, (_, i) => i);

describe.skipIf(!hasRedis)("no script's work grows with the cache", () => {
  it("when a tag with 100,000 entries is invalidated", { timeout: 180_000 }, async () => {
    const redis = await forTest(startRedis());
    const cache = await openMetered(redis);
    await fill(cache, 100_000, "k", "12345", { tags: ["t"] });
    await cache.set("untagged", "123");
    const lease = await cache.lease("computing", { tags: ["t"] });

    expect((await cache.invalidate("tag", "t")).removed).toBe(100_000);
    const [last, published] = await Promise.all([
      cache.text("k99999"),
      cache.publish("computing", lease, "old"),
      cache.set("k99998", "new", { tags: ["t"] }),
    ]);
    expect([last, published.reason]).toEqual([undefined, NotStoredReason.FENCED]);
    expect((await metaOf(redis)).purges).toHaveLength(1);

    expect((await cache.usage()).delivered).toEqual({ entries: 2, sizeBytes: 6 });
    expect([await cache.text("k99998"), (await metaOf(redis)).usedBytes]).toEqual(["new", 6]);
    expect(cache.most.commands).toBeLessThan(MOST_COMMANDS);
  });

  it("when large invalidations overlap, each of which counts only what it removed", async () => {
    const cache = await openMetered(await forTest(startRedis()));
    await fill(cache, 3000, "a", "1", { tags: ["t"] });
    await fill(cache, 2000, "b", "1", { tags: ["t"], subject: "s" });
    await fill(cache, 1000, "c", "1", { subject: "s" });
    await fill(cache, 700, "d", "1");
    const results = await Promise.all([
      cache.invalidate("prefix", "a"),
      cache.invalidate("tag", "t"),
      cache.setFingerprint("s", "f"),
      ...range(40).map(() => cache.invalidate("all")),
    ]);
    expect(results.map((result) => result.removed)).toEqual([3000, 2000, 1000, 700, ...Array(39).fill(0)]);
    expect(cache.most.commands).toBeLessThan(MOST_COMMANDS);
  });

  it("when one write or release evicts thousands of entries", async () => {
    const redis = await forTest(startRedis());
    const cache = await openMetered(redis, { budgetBytes: 5000 });
    await fill(cache, 5000, "k", "1");
    await cache.set("large", "x".repeat(4999));
    expect(await cache.keys()).toEqual(["k4999", "large"]);

    const roomy = await openEngine(redis.url);
    await fill(roomy, 5000, "k", "1");
    const { pin } = await roomy.compute("pinned", "x".repeat(5000));
    await roomy.engine.close();
    cache.most.commands = 0;
    await cache.release("pinned", pin, true);
    await eventually(async () => expect((await metaOf(redis)).usedBytes).toBe(5000));
    expect(cache.most.commands).toBeLessThan(MOST_COMMANDS);
  });

  it("when thousands of leases are fenced, pins dropped, or keys and events listed", async () => {
    const cache = await openMetered(await forTest(startRedis()));
    const [start, owner] = [await cache.head(), newOwner()];
    await Promise.all(range(2000).map((i) => cache.lease(`lease${i}`, { owner, tags: ["t"] })));
    await Promise.all(range(2000).map((i) => cache.compute(`pin${i}`, "1", { owner })));
    await fill(cache, 2000, "set", "1");
    await cache.invalidate("tag", "t");
    await eventually(() => expect(owner.fenced).toHaveLength(2000));
    await cache.engine.dropOwner(owner);
    expect(await cache.usage()).toMatchObject({ leases: 0, protected: { entries: 2000 } });
    expect((await cache.engine.listKeys(cache.namespace, "set", "", 1000)).entries).toHaveLength(1000);
    expect((await cache.log(start, 1500)).events.map((event) => event.revision - 1)).toEqual(range(1500));
    expect(cache.most.commands).toBeLessThan(2 * MOST_COMMANDS);
  });

  it("when a value of 32 MiB is written and read while it is being replaced", async () => {
    const cache = await openMetered(await forTest(startRedis()));
    const bytes = randomBytes(32 * 2 ** 20);
    await cache.set("k", bytes);
    const [{ hit }] = await Promise.all([cache.get("k"), cache.set("k", "small")]);
    expect(Buffer.compare(hit.value, bytes)).toBe(0);
    await fill(cache, 64, "medium", randomBytes(200_000));
    await Promise.all(range(64).map((i) => cache.get(`medium${i}`)));
    expect(cache.most.bytes).toBeLessThan(MOST_BYTES);
  });

  it("when the keys of an earlier epoch are reclaimed", async () => {
    const redis = await forTest(startRedis());
    const cache = await openMetered(redis);
    const empty = await redis.call("dbsize");
    await fill(cache, 10_000, "k", "1");
    await redis.call("del", `${BASE}index`);
    await eventually(async () => expect(await redis.call("dbsize")).toBe(empty));
    expect(cache.most.commands).toBeLessThan(MOST_COMMANDS);
  });
});

describe.skipIf(!hasRedis)("more tags than Lua can unpack at once", () => {
  it("are filed and removed, on a lease and on an entry, in the same epoch", async () => {
    const redis = await forTest(startRedis());
    const tags = range(8001).map((i) => `t${i}`);
    const cache = await openEngine(redis.url, { limits: { maxTags: tags.length } });
    await cache.in("bystander").set("k", "value");
    const filed = await redis.call("zcard", `${BASE}index`);
    await cache.publish("k", await cache.lease("k", { tags }), "value");
    expect((await cache.invalidate("tag", tags.at(-1))).removed).toBe(1);
    expect([await cache.in("bystander").text("k"), await redis.call("zcard", `${BASE}index`)]).toEqual([
      "value",
      filed,
    ]);
  });
});

describe.skipIf(!hasRedis)("a long wait for mirrors", () => {
  it("covers more of them than one page holds", async () => {
    const { a, b, advance } = await redisWorld((await forTest(startRedis())).url, {});
    await advance(60_000);
    await Promise.all(range(300).map((i) => b.engine.heartbeat(b.namespace, `m${1000 + i}`)));
    const { position } = await a.invalidate("all", "", true);
    let passed = false;
    const barrier = a.engine.awaitMirrors(a.namespace, position, new Interrupt()).then(() => {
      passed = true;
    });
    await Promise.all(range(299).map((i) => b.engine.acknowledge(b.namespace, `m${1000 + i}`, position)));
    await advance(1);
    expect(passed).toBe(false);
    await b.engine.acknowledge(b.namespace, "m1299", position);
    await barrier;
  });
});

describe.skipIf(!hasRedis)("after churn, expiry and a full invalidation", () => {
  it("Redis holds twelve keys, with nothing left in them, and the byte count is 0", async () => {
    const redis = await forTest(startRedis());
    const { a, b, advance } = await redisWorld(
      redis.url,
      { budgetBytes: 2e6, limits: { maxLogEvents: 50 } },
      "oncecache:",
    );
    const failure = { message: "failed", code: "", data: randomBytes(10) };
    for (let round = 0; round < 40; round++) {
      const owner = newOwner();
      const labels = { tags: [`t${round}`, "all"], subject: `s${round % 3}` };
      await fill(a, 50, `k${round % 7}:`, randomBytes(1000), {
        ...labels,
        ttlMs: 1000 * (round % 3),
        keepStaleMs: 500,
      });
      const lease = await a.lease(`shared${round}`, { ...labels, owner });
      const { answer } = await b.wait(`shared${round}`);
      if (round % 4 === 0) await a.fail(`shared${round}`, lease, failure, 60_000);
      else await a.publish(`shared${round}`, lease, randomBytes(round % 2 ? 300_000 : 10), { owner });
      await answer.catch(() => {});
      await a.publish("fenced", "unknown", randomBytes(300_000));
      await b.lease(`abandoned${round}`, labels);
      await b.engine.heartbeat(b.namespace, `mirror${round}`);
      await a.invalidate("tag", `t${round - 2}`);
      if (round % 2) await a.engine.dropOwner(owner);
      await advance(700);
    }
    await a.invalidate("all");
    expect(await metaOf(redis)).toMatchObject({ usedBytes: 0, pinnedBytes: 0, bookkeepingBytes: 0 });
    await advance(300_000);

    expect(await metaOf(redis)).toMatchObject({ looseBytes: 0 });
    const sizes = {};
    for (const key of await redis.call("keys", "*")) {
      const count = { hash: "hlen", zset: "zcard", set: "scard" }[await redis.call("type", key)];
      sizes[key.slice(BASE.length).replace(/^.*:log:/, "log:")] = await redis.call(count, key);
    }
    // Each has its blank member; there are two coordinators and one namespace.
    const blank = { entries: 1, computations: 1, pins: 1, mirrors: 1, index: 1 };
    const fixed = { meta: 2, namespaces: 2, order: 2, receipts: 5, timers: 3, owned: 4 };
    expect(sizes).toEqual({ ...blank, ...fixed, "log:search": 51 });
  });
});
