import { describe, expect, it } from "vitest";
import { BypassReason, NotStoredReason, Outcome, State } from "../../../../proto/gen/oncecache/v1/cache_pb.js";
import { Interrupt } from "../interrupt.js";
import { refusal, textOf } from "./driver.suite.js";

export function acquireSuite(open) {
  describe("Acquire", () => {
    it("gives one of many callers the lease and the others its value", async () => {
      const { a, b, advance } = await open();
      const answers = Array.from({ length: 12 }, (_, i) => (i % 2 ? a : b).acquire("k", { tags: ["t"], subject: "s" }));
      const lease = await Promise.race(answers);
      expect(lease).toMatchObject({ kind: "lease", ttlMs: 10_000, fingerprint: "" });
      await advance(700);
      await a.publish("k", lease.token, "value", { ttlMs: 5000, tags: ["u", "t"] });

      const hits = (await Promise.all(answers)).filter((answer) => answer !== lease);
      expect(hits.map(textOf)).toEqual(Array(11).fill("value"));
      expect(new Set(hits.map((hit) => hit.pin)).size).toBe(11);
      const labels = { tags: ["t", "u"], subject: "s", fingerprint: "" };
      const facts = { state: State.PENDING, ttlMs: 5000, stale: false, computeMs: 700, revision: 0, joined: true };
      for (const hit of hits) expect(hit).toMatchObject({ ...labels, ...facts });
      expect(await a.inspect("k")).toMatchObject({ pins: 12, computing: false, waiters: 0 });
    });

    it("answers pending instead of waiting when asked to", async () => {
      const { a, b } = await open();
      await a.lease("k");
      expect(await b.acquire("k", { noWait: true })).toEqual({ kind: "pending" });
    });

    it("gives a read-only caller hits without pins, and otherwise a bypass", async () => {
      const { a, b } = await open();
      const bypass = { kind: "bypass", reason: BypassReason.READ_ONLY, fingerprint: "" };
      expect(await b.acquire("k", { readOnly: true })).toEqual(bypass);
      const lease = await a.lease("k");
      expect(await b.acquire("k", { readOnly: true })).toEqual(bypass);
      await a.publish("k", lease, "value");
      expect(await b.acquire("k", { readOnly: true })).toMatchObject({ kind: "hit", pin: "", joined: false });
    });

    it("serves others the old entry while a forced call computes, and logs the overwrite", async () => {
      const { a, b } = await open();
      const { position } = await a.set("k", "old");
      const lease = await a.lease("k", { force: true });
      expect(textOf(await b.acquire("k"))).toBe("old");
      expect(await a.publish("k", lease, "new")).toMatchObject({ reason: NotStoredReason.UNSPECIFIED, revision: 2 });
      expect(await b.text("k")).toBe("new");
      expect((await b.log(position)).events).toMatchObject([{ cause: "overwrite", selector: { value: "k" } }]);
    });

    it("makes forced calls sit out a lease that is already out, then share one of their own", async () => {
      const { a, b } = await open();
      const early = await a.lease("k", { force: true });
      const first = await b.wait("k", { force: true });
      const second = await b.wait("k", { force: true });
      await a.publish("k", early, "too early", { outcome: Outcome.DELIVERED });
      await b.publish("k", (await first.answer).token, "fresh");
      expect(textOf(await second.answer)).toBe("fresh");
    });

    it("does not hand a forced waiter a value that was set", async () => {
      const { a, b } = await open();
      await a.lease("k");
      const { answer } = await b.wait("k", { force: true });
      await a.set("k", "value");
      expect((await answer).kind).toBe("lease");
    });

    it("cancels a waiter alone, and leaves an answered caller its answer", async () => {
      const { a, b } = await open();
      const [held, cancelling] = [new Interrupt(), new Interrupt()];
      const { token } = await a.acquire("k", { interrupt: held });
      const leaving = await b.wait("k", { interrupt: cancelling });
      const staying = await b.wait("k");
      held.raise();
      cancelling.raise();
      await expect(leaving.answer).rejects.toMatchObject(refusal("CANCELLED"));
      await expect(b.acquire("other", { interrupt: cancelling })).rejects.toMatchObject(refusal("CANCELLED"));
      expect((await b.inspect("k")).waiters).toBe(1);
      await a.publish("k", token, "value");
      expect(textOf(await staying.answer)).toBe("value");
    });

    it("cancels a caller that is interrupted before it is told to wait", async () => {
      const { a, b } = await open();
      await a.lease("k");
      const interrupt = new Interrupt();
      const answer = b.acquire("k", { interrupt });
      interrupt.raise();
      await expect(answer).rejects.toMatchObject(refusal("CANCELLED"));
      expect((await b.usage()).waiters).toBe(0);
    });

    it("refuses a waiter past maxWaitersPerKey", async () => {
      const { a, b } = await open({ limits: { maxWaitersPerKey: 1 } });
      await a.lease("k");
      await b.wait("k");
      await expect(b.acquire("k")).rejects.toMatchObject(refusal("OVERLOADED", "maxWaitersPerKey"));
    });

    it("rejects waiters and later calls as UNAVAILABLE once closed", async () => {
      const { a, b } = await open();
      await a.lease("k");
      const { answer } = await b.wait("k");
      const barrier = b.engine.awaitMirrors(b.namespace, await b.head(), new Interrupt());
      barrier.catch(() => {});
      expect(b.engine.ready).toBe(true);
      await b.engine.close();
      expect(b.engine.ready).toBe(false);
      for (const call of [answer, barrier, b.get("k")])
        await expect(call).rejects.toMatchObject(refusal("UNAVAILABLE"));
    });
  });

  describe("a value that is not stored", () => {
    it.each([
      ["with a budget of 0", { budgetBytes: 0 }, undefined, NotStoredReason.NO_ROOM],
      ["over the whole budget", { budgetBytes: 4 }, undefined, NotStoredReason.NO_ROOM],
      ["over the quota", {}, { maxEntries: 10, maxBytes: 4 }, NotStoredReason.QUOTA],
    ])("%s reaches its waiters and nobody later", async (_, rules, quota, reason) => {
      const { a, b } = await open(rules);
      if (quota) a.engine.setQuotas(new Map([[a.namespace, quota]]));
      const lease = await a.lease("k");
      const waiters = [await a.wait("k"), await b.wait("k"), await b.wait("k")];
      expect(await a.publish("k", lease, "value")).toEqual({ reason, pin: "", revision: 0 });
      await a.lease("k");
      for (const { answer } of waiters) {
        expect(textOf(await answer)).toBe("value");
        expect(await answer).toMatchObject({ state: State.UNSPECIFIED, pin: "", joined: true });
      }
    });

    it("evicts nothing, but removes the entry it overwrites", async () => {
      const { a } = await open({ budgetBytes: 4 });
      await a.set("kept", "12");
      await a.set("overwritten", "12");
      expect((await a.set("overwritten", "12345")).reason).toBe(NotStoredReason.NO_ROOM);
      expect(await a.keys()).toEqual(["kept"]);
    });

    it("includes one that is evicted before its waiters have it", async () => {
      const { a, b } = await open({ budgetBytes: 5 });
      const lease = await a.lease("k");
      const { answer } = await b.wait("k");
      await Promise.all([a.publish("k", lease, "value", { outcome: Outcome.DELIVERED }), a.set("other", "12345")]);
      expect(textOf(await answer)).toBe("value");
      expect(await a.keys()).toEqual(["other"]);
    });
  });
}
