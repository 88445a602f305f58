import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { NotStoredReason } from "../../proto/gen/oncecache/v1/cache_pb.js";
import { refusal } from "../../services/coordinator/engines/conformance/driver.suite.js";
import { redisWorld } from "../../services/coordinator/engines/conformance/worlds.suite.js";
import { eventually, forTest, hasRedis, startRedis } from "../support/redis.js";
import { BASE, clientOf, metaOf, openEngine } from "./engines.js";

describe.skipIf(!hasRedis)("the stored layout", () => {
  it("still opens at version 1", async () => {
    const fixture = JSON.parse(readFileSync(new URL("./fixtures/layout-1.json", import.meta.url), "utf8"));
    const redis = await forTest(startRedis());
    await clientOf(redis).pipeline(fixture.commands).exec();
    // Another server's data would start a new epoch.
    const replicationId = /master_replid:(\w+)/.exec(await redis.call("info", "replication"))[1];
    await redis.call("hset", `${BASE}meta`, "state", JSON.stringify({ ...(await metaOf(redis)), replicationId }));

    const { a, advance } = await redisWorld(redis.url, {}, "oncecache:");
    const labels = { tags: ["t"], subject: "tools", fingerprint: "f1" };
    expect((await a.get("delivered")).hit).toMatchObject({ ...labels, ttlMs: 60_000, revision: 4 });
    expect([await a.text("protected"), await a.state("protected")]).toEqual(["two", "PROTECTED"]);
    expect(await a.release("pending", fixture.pin, true)).toBe("DELIVERED");
    await expect(a.acquire("failed")).rejects.toMatchObject({ message: "no index" });
    const published = await a.publish("computing", fixture.lease, "four", { tags: ["new"] });
    expect(published.reason).toBe(NotStoredReason.UNSPECIFIED);
    const { events } = await a.log({ epoch: fixture.epoch, revision: 0 });
    expect(events.map((event) => event.cause)).toEqual(["shred", "fingerprint", "overwrite", "invalidate"]);
    expect((await a.log(undefined)).shredMark).toBe(fixture.mark);
    expect(await a.usage()).toMatchObject({ delivered: { entries: 2, sizeBytes: 8 }, mirrors: 1 });
    expect((await a.setFingerprint("tools", "f2")).removed).toBe(1);
    expect((await a.invalidate("tag", "t")).removed).toBe(1);
    await advance(60_000);
    expect([await a.keys(), (await a.usage()).mirrors]).toEqual([["pending", "protected"], 0]);
    await a.invalidate("all");
    expect(await metaOf(redis)).toMatchObject({ usedBytes: 0, bookkeepingBytes: 0 });
  });

  it("is refused, and left alone, when it is newer", async () => {
    const redis = await forTest(startRedis());
    const running = await openEngine(redis.url);
    await redis.call("hset", `${BASE}meta`, "layout", 2);
    const before = await metaOf(redis);
    await expect(openEngine(redis.url)).rejects.toThrow(/stored in layout 2 and this release knows layout 1; upgrade/);
    await expect(running.get("k")).rejects.toMatchObject(refusal("UNAVAILABLE"));
    await eventually(() => expect(running.logged).toMatchObject([{ cause: expect.stringMatching(/layout 2/) }]));
    expect([running.engine.ready, await metaOf(redis)]).toEqual([false, before]);
  });
});
