import { describe, expect, it } from "vitest";
import { BypassReason, NotStoredReason } from "../../../../proto/gen/oncecache/v1/cache_pb.js";
import { newOwner, refusal, textOf } from "./driver.suite.js";

const { UNSPECIFIED: STORED, FENCED } = NotStoredReason;
const failure = { message: "no such\nindex", code: "IndexError", data: new Uint8Array([0, 10, 255]) };
const producerFailed = { ...refusal("PRODUCER_FAILED"), facts: { failure } };
const unshareable = { kind: "bypass", reason: BypassReason.UNSHAREABLE, fingerprint: "" };

async function abandon(cache, key) {
  const owner = newOwner();
  const lease = await cache.lease(key, { owner });
  await cache.engine.dropOwner(owner);
  return lease;
}

export function leasesSuite(open) {
  describe("leases", () => {
    it("passes a closed stream's lease to the oldest waiter", async () => {
      const { a, b, heard } = await open();
      const owner = newOwner();
      await a.lease("k", { owner });
      const [oldest, younger] = [await b.wait("k"), await b.wait("k")];
      await a.engine.dropOwner(owner);
      await b.publish("k", (await oldest.answer).token, "value");
      expect(textOf(await younger.answer)).toBe("value");
      expect(heard("takenOver")).toMatchObject([{ namespace: a.namespace, key: "k" }]);
    });

    it("lapses a lease one TTL after its last renewal", async () => {
      const { a, b, advance } = await open();
      const lease = await a.lease("k");
      const { answer } = await b.wait("k");
      await advance(9999);
      expect(await a.renew("k", lease)).toBe(true);
      await advance(9999);
      expect((await b.inspect("k")).waiters).toBe(1);
      await advance(1);
      expect((await answer).kind).toBe("lease");
      expect([await a.renew("k", lease), await a.renew("k", "unknown")]).toEqual([false, false]);
    });

    it("moves a lease to the stream that renews it, reviving it if need be", async () => {
      const { a, b } = await open();
      const [first, second] = [newOwner(), newOwner()];
      const lease = await a.lease("k", { owner: first });
      await b.renew("k", lease, second);
      await a.engine.dropOwner(first);
      expect((await a.inspect("k")).computing).toBe(true);
      await b.engine.dropOwner(second);
      expect(await a.inspect("k")).toBeUndefined();
      expect(await a.renew("k", lease)).toBe(true);
      expect(await b.acquire("k", { noWait: true })).toEqual({ kind: "pending" });
    });

    it("takes a lease off its stream when a unary call renews it", async () => {
      const { a } = await open();
      const owner = newOwner();
      await a.renew("k", await a.lease("k", { owner }));
      await a.engine.dropOwner(owner);
      expect((await a.inspect("k")).computing).toBe(true);
    });

    it("fails the waiters when three holders vanish in a row, then counts again", async () => {
      const { a, b, advance } = await open();
      await a.lease("k");
      const waiters = [await b.wait("k"), await b.wait("k"), await b.wait("k"), await b.wait("k")];
      for (const { answer } of waiters.slice(0, 2)) {
        await advance(10_000);
        expect((await answer).kind).toBe("lease");
      }
      await advance(10_000);
      for (const { answer } of waiters.slice(2))
        await expect(answer).rejects.toMatchObject(refusal("LEASES_ABANDONED"));
      await a.lease("k");
      const { answer } = await b.wait("k");
      await advance(10_000);
      expect((await answer).kind).toBe("lease");
    });

    it.each([
      ["renews", (cache, lease) => cache.renew("k", lease)],
      ["fails", (cache, lease) => cache.fail("k", lease).then(() => cache.lease("k"))],
    ])("starts the count again when a holder comes back and %s", async (_, comeBack) => {
      const { a, b, advance } = await open();
      await abandon(a, "k");
      await comeBack(a, await abandon(a, "k"));
      const { answer } = await b.wait("k");
      await advance(10_000);
      expect((await answer).kind).toBe("lease");
    });

    it("lets a lapsed lease publish, which fences its successor and serves the waiters", async () => {
      const { a, b } = await open();
      const lapsed = await abandon(a, "k");
      const owner = newOwner();
      const successor = await b.lease("k", { owner });
      const { answer } = await b.wait("k");
      expect((await a.publish("k", lapsed, "slow")).reason).toBe(STORED);
      expect(textOf(await answer)).toBe("slow");
      expect((await b.publish("k", successor, "late")).reason).toBe(FENCED);
      await expect.poll(() => owner.fenced).toEqual([successor]);
    });

    it("fences a lapsed lease whose successor finishes first", async () => {
      const { a, b } = await open();
      const lapsed = await abandon(a, "k");
      await b.compute("k", "quick");
      expect((await a.publish("k", lapsed, "slow")).reason).toBe(FENCED);
      expect(await a.text("k")).toBe("quick");
    });

    it("remembers a lapsed lease for 24 hours", async () => {
      const { a, advance } = await open();
      const [x, y] = [await abandon(a, "x"), await abandon(a, "y")];
      await advance(86_400_000 - 1);
      expect((await a.publish("x", x, "value")).reason).toBe(STORED);
      await advance(1);
      expect((await a.publish("y", y, "value")).reason).toBe(FENCED);
    });

    it("at maxLeases drops the oldest lapsed lease, and refuses if all are live", async () => {
      const { a } = await open({ limits: { maxLeases: 2 } });
      const [oldest, newer] = [await abandon(a, "y"), await abandon(a, "x")];
      await a.lease("z");
      expect([await a.renew("y", oldest), await a.renew("x", newer)]).toEqual([false, true]);
      await expect(a.acquire("w")).rejects.toMatchObject(refusal("OVERLOADED", "maxLeases"));
    });

    it("keeps eight leases for a key", async () => {
      const { a } = await open();
      const leases = [];
      for (let i = 0; i < 9; i++) leases.push(await abandon(a, "k"));
      expect([await a.renew("k", leases[0]), await a.renew("k", leases[1])]).toEqual([false, true]);
    });
  });

  describe("Fail", () => {
    it("gives every waiter the error and the next caller a lease", async () => {
      const { a, b } = await open();
      const lease = await a.lease("k");
      const waiters = [await a.wait("k"), await b.wait("k"), await b.wait("k", { force: true })];
      expect(await a.fail("k", lease, failure)).toBe(true);
      await a.lease("k");
      for (const { answer } of waiters) await expect(answer).rejects.toMatchObject(producerFailed);
      expect(await a.fail("k", lease, failure)).toBe(false);
    });

    it("lets every waiter proceed at once when the result is unshareable", async () => {
      const { a, b } = await open();
      const lease = await a.lease("k");
      const waiters = [await a.wait("k"), await b.wait("k")];
      await a.fail("k", lease, "unshareable");
      for (const { answer } of waiters) expect(await answer).toEqual(unshareable);
      await b.lease("k");
    });

    it("passes a lease that is given back to the oldest waiter, and leaves the entry alone", async () => {
      const { a, b, heard } = await open();
      await a.set("k", "old");
      const lease = await a.lease("k", { force: true });
      const [oldest] = [await b.wait("k", { force: true }), await b.wait("k", { force: true })];
      await a.fail("k", lease);
      expect((await oldest.answer).kind).toBe("lease");
      expect([await a.text("k"), heard("takenOver")]).toEqual(["old", []]);
    });

    it("repeats a verdict during its errorTtl, except to a forced call", async () => {
      const { a, b, advance } = await open();
      const lease = await a.lease("error");
      await a.fail("error", lease, failure, 1000);
      await a.fail("private", await a.lease("private"), "unshareable", 1000);
      await advance(999);
      await expect(b.acquire("error")).rejects.toMatchObject(producerFailed);
      expect(await b.acquire("private")).toEqual(unshareable);
      expect((await a.publish("error", lease, "value")).reason).toBe(FENCED);
      await b.fail("error", await b.lease("error", { force: true }));
      await advance(1);
      for (const key of ["error", "private"]) await b.lease(key);
    });

    it("tells nobody of a failure under a lease that has passed to somebody else", async () => {
      const { a, b } = await open();
      const lapsed = await abandon(a, "k");
      const successor = await b.lease("k");
      const { answer } = await b.wait("k");
      expect(await a.fail("k", lapsed, failure, 1000)).toBe(false);
      await b.publish("k", successor, "value");
      expect(textOf(await answer)).toBe("value");
    });
  });
}
