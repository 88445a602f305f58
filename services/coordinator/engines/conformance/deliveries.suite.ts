import { describe, expect, it } from "vitest";
import { NotStoredReason, Outcome, State } from "../../../../proto/gen/oncecache/v1/cache_pb.js";
import { newOwner } from "./driver.suite.js";

export function deliveriesSuite(open) {
  describe("pins and protection", () => {
    it("goes from PENDING through PROTECTED to DELIVERED, and stays there", async () => {
      const { a, b, heard } = await open();
      const { pin } = await a.compute("k", "value");
      expect(await a.state("k")).toBe("PENDING");
      expect(await b.release("k", pin, false)).toBe("PROTECTED");
      const [retry, rival] = [await b.acquire("k"), await a.acquire("k")];
      expect(retry.state).toBe(State.PROTECTED);
      expect(await b.release("k", retry.pin, true)).toBe("DELIVERED");
      expect(await a.release("k", rival.pin, false)).toBe("DELIVERED");
      expect(await a.acquire("k")).toMatchObject({ state: State.DELIVERED, pin: "" });
      expect(await a.inspect("k")).toMatchObject({ pins: 0, protectionMs: undefined });
      expect(heard("deliveryFailed").map((news) => news.details)).toEqual([["reported"], ["reported"]]);
      expect(heard("rescued")).toMatchObject([{ namespace: a.namespace, key: "k", sizeBytes: 5, usedBytes: 5 }]);
    });

    it("takes a Publish's outcome as its Release", async () => {
      const { a } = await open();
      expect((await a.compute("sent", "value", { outcome: Outcome.DELIVERED })).pin).toBe("");
      expect((await a.compute("lost", "value", { outcome: Outcome.FAILED })).pin).toBe("");
      expect([await a.state("sent"), await a.state("lost")]).toEqual(["DELIVERED", "PROTECTED"]);
    });

    it("ignores a pin that is spent, unknown, empty, or for another key, namespace or value", async () => {
      const { a } = await open();
      const spent = (await a.compute("k", "value")).pin;
      await a.release("k", spent, false);
      const foreign = [(await a.compute("other", "value")).pin, (await a.in("other").compute("k", "value")).pin];
      for (const pin of [spent, "unknown", "", ...foreign]) expect(await a.release("k", pin, true)).toBe("PROTECTED");
      expect([await a.state("other"), await a.in("other").state("k")]).toEqual(["PENDING", "PENDING"]);

      const outlived = (await a.acquire("k")).pin;
      await a.invalidate("key", "k");
      expect(await a.release("k", "unknown", true)).toBe("UNSPECIFIED");
      await a.compute("k", "newer");
      expect(await a.release("k", outlived, true)).toBe("PENDING");
      expect((await a.inspect("k")).pins).toBe(1);
    });

    it("counts a closed stream's pins as failed, and no others", async () => {
      const { a, heard } = await open();
      const [gone, staying] = [newOwner(), newOwner()];
      await a.compute("dropped", "value", { owner: gone });
      await a.compute("kept", "value", { owner: staying });
      await a.engine.dropOwner(gone);
      expect(await a.inspect("dropped")).toMatchObject({ state: State.PROTECTED, pins: 0 });
      expect(await a.inspect("kept")).toMatchObject({ state: State.PENDING, pins: 1 });
      expect(heard("deliveryFailed")).toMatchObject([{ key: "dropped", details: ["dropped"] }]);
    });

    it("counts a pin as failed at the pin TTL", async () => {
      const { a, advance } = await open({ pinTtlMs: 1000 });
      await a.compute("k", "value");
      await advance(999);
      expect(await a.state("k")).toBe("PENDING");
      await advance(1);
      expect(await a.inspect("k")).toMatchObject({ state: State.PROTECTED, pins: 0 });
    });

    it("restarts the window at every hit, and keeps the entry after it", async () => {
      const { a, advance } = await open({ protectionWindowMs: 1000 });
      await a.protect("k", "value");
      await advance(600);
      expect((await a.inspect("k")).protectionMs).toBe(400);
      expect((await a.get("k")).hit).toMatchObject({ state: State.PROTECTED, pin: "" });
      expect(await a.inspect("k")).toMatchObject({ protectionMs: 1000, pins: 0 });
      await advance(86_400_000);
      expect(await a.inspect("k")).toMatchObject({ state: State.PROTECTED, protectionMs: 0 });
    });

    it("past maxPins gives hits no pin and stores nothing that would need one", async () => {
      const { a } = await open({ limits: { maxPins: 1 } });
      await a.compute("k", "value");
      expect(await a.acquire("k")).toMatchObject({ kind: "hit", pin: "" });
      expect((await a.compute("other", "value")).reason).toBe(NotStoredReason.NO_ROOM);
      await a.invalidate("key", "k");
      expect((await a.compute("other", "value")).reason).toBe(NotStoredReason.UNSPECIFIED);
    });

    it("stores nothing once maxPinnedBytes are pinned on top of the budget", async () => {
      const { a } = await open({ budgetBytes: 4, limits: { maxPinnedBytes: 4 } });
      for (const key of ["x", "y"]) expect((await a.compute(key, "1234")).reason).toBe(NotStoredReason.UNSPECIFIED);
      expect((await a.compute("z", "1")).reason).toBe(NotStoredReason.NO_ROOM);
    });
  });

  describe("expiry", () => {
    it("frees an entry at its TTL without a read, whatever its pins or protection", async () => {
      const { a, advance, heard } = await open();
      await a.set("forever", "1");
      await a.compute("pinned", "22", { ttlMs: 1000 });
      await a.protect("protected", "333", { ttlMs: 1000 });
      await advance(999);
      expect((await a.get("pinned")).hit).toMatchObject({ ttlMs: 1, stale: false });
      await advance(1);
      expect(heard("expired").map((news) => news.key)).toEqual(expect.arrayContaining(["pinned", "protected"]));
      expect(heard("expired").at(-1).usedBytes).toBe(1);
      await advance(365 * 86_400_000);
      expect(await a.keys()).toEqual(["forever"]);
      expect((await a.get("forever")).hit.ttlMs).toBe(Number.POSITIVE_INFINITY);
    });

    it("keeps a stale entry for as long as both its writer and its reader ask", async () => {
      const { a, advance } = await open();
      await a.protect("k", "value", { ttlMs: 1000, keepStaleMs: 500 });
      await advance(1200);
      expect([await a.text("k"), await a.inspect("k"), await a.keys()]).toEqual([undefined, undefined, []]);
      expect(await a.text("k", { maxStaleMs: 200 })).toBeUndefined();
      expect(await a.acquire("k", { maxStaleMs: 201 })).toMatchObject({ kind: "hit", stale: true, ttlMs: 0, pin: "" });
      await a.lease("k");
      await advance(300);
      expect(await a.text("k", { maxStaleMs: 60_000 })).toBeUndefined();
    });

    it("never serves an invalidated entry as stale, nor counts a stale one as removed", async () => {
      const { a, advance } = await open();
      for (const key of ["x", "y"]) await a.set(key, "value", { ttlMs: 1000, keepStaleMs: 5000, tags: [key] });
      await advance(1000);
      expect([(await a.invalidate("key", "x")).removed, (await a.invalidate("tag", "y")).removed]).toEqual([0, 0]);
      for (const key of ["x", "y"]) expect(await a.text(key, { maxStaleMs: 5000 })).toBeUndefined();
    });

    it("does not let an overwritten entry's TTL remove its successor", async () => {
      const { a, advance } = await open();
      await a.set("k", "brief", { ttlMs: 1000 });
      await a.set("k", "lasting");
      await advance(2000);
      expect(await a.text("k")).toBe("lasting");
    });
  });
}
