import { describe, expect, it } from "vitest";
import { ResetReason } from "../../proto/gen/oncecache/v1/cache_pb.js";
import { newOwner, refusal, textOf } from "../../services/coordinator/engines/conformance/driver.suite.js";
import { redisWorld } from "../../services/coordinator/engines/conformance/worlds.suite.js";
import { metaKeyOf } from "../../services/coordinator/engines/redis/stores.js";
import { eventually, forTest, hasRedis, startCluster, startSentinels } from "../support/redis.js";
import { openEngine } from "./engines.js";

const NAMESPACES = Array.from({ length: 12 }, (_, i) => `n${i}`);

async function expectPushBetween(a, b, key) {
  const lease = await a.lease(key);
  const { answer } = await b.wait(key);
  await a.publish(key, lease, "value");
  expect(textOf(await answer)).toBe("value");
}

async function nodeOf(cluster, namespace) {
  for (const node of cluster.nodes) {
    if ((await node.call("keys", metaKeyOf("oncecache:", namespace))).length > 0) return node;
  }
}

describe.skipIf(!hasRedis)("Sentinel", () => {
  it("fails over to a replica that missed an invalidation, which starts a new epoch", async () => {
    const { url, master, replica, sentinels } = await forTest(startSentinels());
    const [a, b] = await Promise.all([openEngine(url), openEngine(url)]);
    const { mark } = await a.engine.shred(a.namespace);
    await a.set("k", "old");
    await eventually(async () => expect(await replica.call("keys", "*:v:*")).toHaveLength(1));
    await replica.call("config", "set", "masterauth", "wrong");
    await master.call("client", "kill", "type", "replica");
    const { position } = await a.invalidate("key", "k");
    expect(await replica.call("keys", "*:v:*")).toHaveLength(1);

    await master.kill();
    for (const cache of [a, b]) expect(await eventually(() => cache.text("k"))).toBeUndefined();
    expect(await b.log(position)).toMatchObject({ reset: ResetReason.EPOCH_CHANGED, shredMark: mark });
    await eventually(async () => expect(await replica.call("pubsub", "channels", "oncecache:*")).toHaveLength(3));
    await expectPushBetween(a, b, "after");

    await sentinels[0].kill();
    await sentinels[1].kill();
    await eventually(() => expect(a.head()).rejects.toMatchObject(refusal("UNAVAILABLE")));
    expect(a.engine.ready).toBe(false);
  });

  it("never lets one coordinator use the old master after another has used the new one", async () => {
    const { url, master, sentinels } = await forTest(startSentinels({ downAfterMs: 60_000 }));
    const caches = await Promise.all([openEngine(url), openEngine(url)]);
    const first = (await caches[0].head()).epoch;
    // The old master goes on taking writes, as one would that the Sentinels cannot reach.
    await master.call("acl", "setuser", "default", "-slaveof", "-replicaof");
    await sentinels[0].call("sentinel", "failover", "cache");

    const epochs = [];
    const ask = async (cache) => {
      epochs.push((await cache.head()).epoch);
      expect(epochs.at(-1)).not.toBe(first);
    };
    await Promise.all(caches.map((cache) => eventually(() => ask(cache))));
    expect(epochs.filter((epoch, i) => epoch !== epochs[i - 1])).toEqual([first, epochs.at(-1)]);
    expect((await master.call("role"))[0]).toBe("master");
  });
});

describe.skipIf(!hasRedis)("Cluster", () => {
  it("spreads namespaces over the masters, gives each the budget, and erases idle ones", async () => {
    const cluster = await forTest(startCluster());
    const rules = { budgetBytes: 5, limits: { maxNamespaces: NAMESPACES.length } };
    const { a, b, advance } = await redisWorld(`redis+cluster://${cluster.nodes[0].address}`, rules, "oncecache:");
    const owner = newOwner();
    for (const namespace of NAMESPACES) {
      await a.in(namespace).set("evicted", "12345");
      await a.in(namespace).compute("pinned", "12345", { owner });
    }
    await expect(a.in("extra").set("k", "")).rejects.toMatchObject(refusal("OVERLOADED", "maxNamespaces"));
    await a.engine.dropOwner(owner);
    const usage = await b.engine.usage();
    expect(usage.map((item) => item.namespace).sort()).toEqual(NAMESPACES.toSorted());
    for (const item of usage) expect(item).toMatchObject({ protected: { sizeBytes: 5 }, delivered: { entries: 0 } });
    expect(new Set(await Promise.all(NAMESPACES.map((namespace) => nodeOf(cluster, namespace)))).size).toBe(3);
    for (const namespace of NAMESPACES) await expectPushBetween(a.in(namespace), b.in(namespace), "shared");

    for (const namespace of NAMESPACES.slice(1)) await a.in(namespace).invalidate("all");
    await advance(3_600_000);
    await eventually(async () => {
      const keys = (await Promise.all(cluster.nodes.map((node) => node.call("keys", "*")))).flat();
      expect(new Set(keys.map((key) => /{.*}/.exec(key)[0])).size).toBe(2);
    });
    await eventually(() => a.in("extra").set("k", ""));
    expect(await b.in(NAMESPACES[0]).text("shared")).toBe("value");
  });

  it("starts a new epoch only for the namespaces of a master that failed over", async () => {
    const cluster = await forTest(startCluster());
    const [a, b] = await Promise.all([openEngine(cluster.url), openEngine(cluster.url)]);
    for (const namespace of NAMESPACES) await a.in(namespace).set("k", "value");
    const doomed = await nodeOf(cluster, "");
    const homes = await Promise.all(NAMESPACES.map((namespace) => nodeOf(cluster, namespace)));
    const expected = homes.map((home) => (home === doomed ? undefined : "value"));
    expect(new Set(expected).size).toBe(2);
    const replica = await cluster.addReplicaOf(doomed);

    await doomed.kill();
    const readAll = () => Promise.all(NAMESPACES.map((namespace) => b.in(namespace).text("k")));
    expect(await eventually(readAll)).toEqual(expected);
    await eventually(async () => expect(await replica.call("pubsub", "channels", "oncecache:*")).toHaveLength(3));
    await eventually(async () => expect(await a.engine.usage()).not.toEqual([]));
    for (const namespace of NAMESPACES) {
      await eventually(() => a.in(namespace).head());
      await expectPushBetween(a.in(namespace), b.in(namespace), "after");
    }
  });

  it("follows a slot to another master, in a new epoch", async () => {
    const cluster = await forTest(startCluster());
    const cache = await openEngine(cluster.url);
    await cache.set("k", "old");
    const source = await nodeOf(cluster, cache.namespace);
    const target = cluster.nodes.find((node) => node !== source);
    const slot = await source.call("cluster", "keyslot", metaKeyOf("oncecache:", cache.namespace));
    const [sourceId, targetId] = [await source.call("cluster", "myid"), await target.call("cluster", "myid")];
    await target.call("cluster", "setslot", slot, "importing", sourceId);
    await source.call("cluster", "setslot", slot, "migrating", targetId);
    const keys = await source.call("cluster", "getkeysinslot", slot, 100);
    await source.call("migrate", "127.0.0.1", target.port, "", 0, 20_000, "keys", ...keys);
    for (const node of new Set([target, source, ...cluster.nodes])) {
      await node.call("cluster", "setslot", slot, "node", targetId);
    }
    expect(await eventually(() => cache.text("k"))).toBeUndefined();
    await cache.set("k", "new");
    expect([await cache.text("k"), await nodeOf(cluster, cache.namespace)]).toEqual(["new", target]);
  });
});
