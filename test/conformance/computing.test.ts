import { setTimeout } from "node:timers/promises";
import { State } from "oncecache/proto";
import { describe, expect, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { eventually, selector, startClient, waiters } from "./adapter.js";
import { languages } from "./languages.js";

describe.each(languages)("%s", (language) => {
  async function start(count, options, clientOptions) {
    const coordinator = await startTestCoordinator(options);
    const clients = Array.from({ length: count }, () => startClient(language, coordinator.url, clientOptions));
    return [coordinator, ...(await Promise.all(clients))];
  }
  const stateIs = ({ stub }, key, state) =>
    eventually(async () => expect((await stub.inspect({ key })).entry?.state).toBe(state));

  test("deduplication: 21 callers in two processes share one computation, or its error", async () => {
    const [coordinator, a, b] = await start(2);
    const producer = a.begin("k");
    await producer.computing();
    const others = [a, b].flatMap((client) => Array.from({ length: 10 }, () => client.begin("k")));
    await waiters(coordinator, "k", 1);
    await producer.finish("once");
    for (const call of [producer, ...others]) expect(await call.result).toEqual({ value: "once" });
    expect([(await a.stats()).computed, (await b.stats()).computed]).toEqual([1, 0]);
    await stateIs(coordinator, "k", State.DELIVERED);

    const failing = a.begin("bad");
    await failing.computing();
    const waiter = b.begin("bad");
    await waiters(coordinator, "bad", 1);
    await failing.raise("no such index");
    const message = expect.stringContaining("no such index");
    await expect(failing.result).rejects.toMatchObject({ reason: "OTHER", message });
    await expect(waiter.result).rejects.toMatchObject({ reason: "PRODUCER_FAILED", message });
    expect(await b.getOrCompute("bad", "the error was not cached")).toBe("the error was not cached");
  });

  test("takeover: a waiter computes when the holder is killed, or gives its lease back", async () => {
    const [coordinator, a, b, c] = await start(3, { leaseTtl: "10m" });
    await a.begin("k").computing();
    const second = b.send("acquire", { key: "k" });
    await waiters(coordinator, "k", 1);
    const third = c.begin("k");
    await waiters(coordinator, "k", 2);
    await a.kill();
    expect(await second.result).toMatchObject({ hit: false, source: "lease" });
    expect(third.computed).toBe(false);
    await b.call("release", { call: second.id, outcome: "failed" });
    await third.finish("third");
    expect(await third.result).toEqual({ value: "third" });
    expect(await b.get("k")).toBe("third");
  });

  test("renewal: a computation outlasts the lease TTL", async () => {
    const [coordinator, a, b] = await start(2, { leaseTtl: "1s" });
    const producer = a.begin("k");
    await producer.computing();
    const waiter = b.begin("k");
    await waiters(coordinator, "k", 1);
    await setTimeout(1500);
    expect(waiter.computed).toBe(false);
    await producer.finish("slow");
    expect(await waiter.result).toEqual({ value: "slow" });
  });

  test.each([true, false])(
    "the fence: an invalidated result reaches only its producer (mirror: %s)",
    async (mirror) => {
      const [{ stub }, a] = await start(1, {}, { mirror });
      const invalidations = [
        (key) => stub.invalidate(selector("key", key)),
        (key) => stub.invalidate(selector("prefix", key.slice(0, 3))),
        () => stub.invalidate(selector("tag", "graph")),
        () => stub.setFingerprint({ subject: "index", fingerprint: "v2" }),
        () => stub.invalidate(selector("all", true)),
        () => a.call("invalidate", { selector: { tag: "graph" } }),
      ];
      const labels = { tags: ["graph"], subject: "index" };
      for (const [index, invalidate] of invalidations.entries()) {
        const key = `key${index}`;
        const old = a.begin(key, labels);
        await old.computing();
        await invalidate(key);
        // The later caller must not wait for the older computation, let alone share it.
        const later = a.begin(key, labels);
        await later.computing();
        await old.finish("old");
        expect(await old.result).toEqual({ value: "old" });
        expect(await a.get(key)).toBe(null);
        await later.finish("new");
        expect(await later.result).toEqual({ value: "new" });
        expect(await a.get(key)).toBe("new");
      }
      expect((await a.stats()).fenced).toBe(invalidations.length);
    },
  );

  test("delivery: a result is PROTECTED until somebody receives it", async () => {
    const [coordinator, a] = await start(1);
    const leaver = a.begin("left");
    await leaver.computing();
    await leaver.cancel();
    await expect(leaver.result).rejects.toThrow();
    await leaver.finish("kept");
    await stateIs(coordinator, "left", State.PROTECTED);
    expect(await a.getOrCompute("left", "computed again")).toBe("kept");
    await stateIs(coordinator, "left", State.DELIVERED);

    const first = a.send("acquire", { key: "k", tags: ["t"] });
    expect(await first.result).toMatchObject({ hit: false, source: "lease" });
    expect(await a.call("publish", { call: first.id, value: "v" })).toEqual({ stored: true });
    expect((await a.call("inspect", { key: "k" })).entry).toMatchObject({
      state: "PENDING",
      sizeBytes: 1,
      tags: ["t"],
    });
    await a.call("release", { call: first.id, outcome: "failed" });
    await stateIs(coordinator, "k", State.PROTECTED);
    const retry = a.send("acquire", { key: "k" });
    expect(await retry.result).toMatchObject({ hit: true, source: "coordinator", value: "v" });
    await a.call("release", { call: retry.id, outcome: "delivered" });
    await stateIs(coordinator, "k", State.DELIVERED);
    await a.mirrors("k", "v");
  });

  test("cancellation: one caller's leaving fails nobody else", async () => {
    const [coordinator, a, b] = await start(2);
    const producer = a.begin("k");
    await producer.computing();
    const [local, leaver, remote] = [a.begin("k"), b.begin("k"), b.begin("k")];
    await waiters(coordinator, "k", 1);
    for (const call of [producer, leaver]) {
      await call.cancel();
      await expect(call.result).rejects.toThrow();
    }
    await producer.finish("v");
    expect([await local.result, await remote.result]).toEqual([{ value: "v" }, { value: "v" }]);
    await stateIs(coordinator, "k", State.DELIVERED);
  });

  test("closing: the process exits with calls open, and its lease passes on", async () => {
    const [coordinator, a, b] = await start(2, { leaseTtl: "10m" });
    await a.begin("k").computing();
    a.send("watch");
    const waiter = b.begin("k");
    await waiters(coordinator, "k", 1);
    expect(await a.exit(), a.stderr).toBe(0);
    await waiter.finish("v");
    expect(await waiter.result).toEqual({ value: "v" });
  });
});
