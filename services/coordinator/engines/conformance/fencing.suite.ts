import { describe, expect, it } from "vitest";
import { BypassReason, NotStoredReason } from "../../../../proto/gen/oncecache/v1/cache_pb.js";
import { newOwner, refusal, textOf } from "./driver.suite.js";

const { UNSPECIFIED: STORED, FENCED } = NotStoredReason;
const labels = { tags: ["graph", "v7"], subject: "tools" };

/** Each matches the key "q:1" with `labels`. */
const invalidations = [
  ["its key", (cache) => cache.invalidate("key", "q:1")],
  ["a prefix", (cache) => cache.invalidate("prefix", "q:")],
  ["a tag", (cache) => cache.invalidate("tag", "v7")],
  ["its subject", (cache) => cache.invalidate("subject", "tools")],
  ["the namespace", (cache) => cache.invalidate("all")],
  ["a new fingerprint", (cache) => cache.setFingerprint("tools", "f2")],
  ["a shred", (cache) => cache.engine.shred(cache.namespace)],
];

export function fencingSuite(open) {
  describe.each(invalidations)("an invalidation by %s", (_, invalidate) => {
    it("removes a pinned, protected entry from its namespace alone", async () => {
      const { a, b } = await open();
      const { pin } = await a.publish("q:1", await a.lease("q:1", labels), "value");
      await a.acquire("q:1");
      await a.release("q:1", pin, false);
      await a.in("other").set("q:1", "value", labels);
      expect((await invalidate(b)).removed).toBe(1);
      expect([await a.text("q:1"), await a.in("other").text("q:1")]).toEqual([undefined, "value"]);
      expect((await a.usage()).protected).toEqual({ entries: 0, sizeBytes: 0 });
    });

    it("fences the lease, tells its owner, and restarts the waiters", async () => {
      const { a, b } = await open();
      const owner = newOwner();
      const lease = await a.lease("q:1", { ...labels, owner });
      const [oldest, younger] = [await a.wait("q:1"), await a.wait("q:1")];
      await invalidate(b);
      expect(await a.publish("q:1", lease, "before")).toEqual({ reason: FENCED, pin: "", revision: 1 });
      await expect.poll(() => owner.fenced, { timeout: 20_000 }).toEqual([lease]);
      await a.publish("q:1", (await oldest.answer).token, "after");
      expect(textOf(await younger.answer)).toBe("after");
    });

    it("fences the oldest and the newest of hundreds of leases", async () => {
      const { a, b } = await open();
      const oldest = await a.lease("q:1", labels);
      await Promise.all(Array.from({ length: 300 }, (_, number) => a.lease(`other:${number}`)));
      await invalidate(b);
      expect(await a.renew("q:1", oldest)).toBe(false);
      await b.setFingerprint("tools", "");
      const newest = await a.lease("q:1", labels);
      await invalidate(b);
      expect(await a.renew("q:1", newest)).toBe(false);
    });

    it("fences a lapsed lease and forgets a cached failure", async () => {
      const { a, b, advance } = await open();
      const lapsed = await a.lease("q:1", labels);
      await advance(10_000);
      await a.fail("q:1", await a.lease("q:1", labels), "unshareable", 60_000);
      await invalidate(b);
      expect(await a.renew("q:1", lapsed)).toBe(false);
      await a.lease("q:1");
    });
  });

  describe("fencing", () => {
    it("spares what a selector nearly matches, since no character is a wildcard", async () => {
      const { a } = await open();
      await a.set("q:1", "value", labels);
      const lease = await a.lease("q:2", labels);
      const nearMisses = {
        key: ["q:", "q:11"],
        prefix: ["q*", "q:?", ":"],
        tag: ["v", "tools"],
        subject: ["tool", "v7"],
      };
      for (const [kind, values] of Object.entries(nearMisses)) {
        for (const value of values) expect((await a.invalidate(kind, value)).removed).toBe(0);
      }
      await a.in("searc").invalidate("prefix", "h");
      expect([await a.text("q:1"), (await a.publish("q:2", lease, "value")).reason]).toEqual(["value", STORED]);
    });

    it("goes by the labels of the entry that is there now", async () => {
      const { a } = await open();
      await a.set("k", "old", labels);
      await a.set("k", "new", { tags: ["v8"] });
      await a.invalidate("tag", "v7");
      await a.invalidate("subject", "tools");
      expect(await a.text("k")).toBe("new");
    });

    it("lets a Set fence the lease and serve its waiters", async () => {
      const { a, b } = await open();
      const lease = await a.lease("k");
      const { answer } = await a.wait("k");
      await b.set("k", "set");
      expect(textOf(await answer)).toBe("set");
      expect((await a.publish("k", lease, "computed")).reason).toBe(FENCED);
      expect(await a.text("k")).toBe("set");
    });

    it("fences a lease that is spent, unknown, or for another key or namespace", async () => {
      const { a } = await open();
      const spent = await a.lease("k");
      await a.publish("k", spent, "first");
      for (const lease of [spent, "unknown", await a.lease("other"), await a.in("other").lease("k")]) {
        expect((await a.publish("k", lease, "second")).reason).toBe(FENCED);
      }
      expect(await a.in("unused").publish("k", spent, "value")).toEqual({ reason: FENCED, pin: "", revision: 0 });
    });

    it("checks the tags of a Publish against the events since its lease", async () => {
      const { a, b } = await open();
      await a.invalidate("tag", "before");
      const [x, y] = [await a.lease("x"), await a.lease("y")];
      const { answer } = await b.wait("y");
      await b.invalidate("tag", "during");
      expect((await a.publish("x", x, "value", { tags: ["before"] })).reason).toBe(STORED);
      expect((await a.publish("y", y, "value", { tags: ["during"] })).reason).toBe(FENCED);
      expect((await answer).kind).toBe("lease");
    });

    it("fences a Publish with tags, and no other, once the log no longer reaches its lease", async () => {
      const { a } = await open({ limits: { maxLogEvents: 2 } });
      const [x, y] = [await a.lease("x"), await a.lease("y", labels)];
      for (const key of ["1", "2", "3"]) await a.invalidate("key", key);
      expect((await a.publish("x", x, "value", { tags: ["t"] })).reason).toBe(FENCED);
      expect((await a.publish("y", y, "value")).reason).toBe(STORED);
    });

    it("refuses a Publish whose tags and its lease's are too many together, and keeps the lease", async () => {
      const { a } = await open({ limits: { maxTags: 2 } });
      const lease = await a.lease("k", labels);
      await expect(a.publish("k", lease, "v", { tags: ["x"] })).rejects.toMatchObject(
        refusal("LIMIT_EXCEEDED", "tags"),
      );
      expect((await a.publish("k", lease, "v", { tags: ["v7"] })).reason).toBe(STORED);
    });
  });

  describe("fingerprints", () => {
    const under = (fingerprint) => ({ subject: "tools", fingerprint });
    const bypass = (fingerprint) => ({ kind: "bypass", reason: BypassReason.FINGERPRINT, fingerprint });

    it("count the first, another and a clearing as changes, and the same again as none", async () => {
      const { a, b } = await open();
      const steps = [];
      for (const fingerprint of ["", "f1", "f1", "f2", ""]) {
        const { changed, position } = await a.setFingerprint("tools", fingerprint);
        steps.push([changed, position.revision]);
        expect(await b.engine.getFingerprint(b.namespace, "tools")).toBe(fingerprint);
      }
      expect(steps.join(" ")).toBe("false,0 true,1 false,1 true,2 true,3");
    });

    it("are recorded on entries and reported with leases and Gets", async () => {
      const { a } = await open();
      await a.setFingerprint("tools", "f1");
      const lease = await a.acquire("k", under(""));
      expect(lease.fingerprint).toBe("f1");
      expect(await a.get("k", under(""))).toEqual({ hit: undefined, fingerprint: "f1" });
      await a.publish("k", lease.token, "value");
      await a.set("set", "value", under(""));
      for (const key of ["k", "set"]) expect((await a.get(key, under("f1"))).hit.fingerprint).toBe("f1");
    });

    it("keep a caller with an outdated one from reading and writing", async () => {
      const { a } = await open();
      await a.setFingerprint("tools", "f2");
      await a.set("k", "value", under("f2"));
      expect(await a.acquire("k", under("f1"))).toEqual(bypass("f2"));
      expect(await a.get("k", under("f1"))).toEqual({ hit: undefined, fingerprint: "f2" });
      const refused = { reason: NotStoredReason.FINGERPRINT, position: { revision: 2 } };
      expect(await a.set("k", "outdated", under("f1"))).toMatchObject(refused);
      expect(await a.text("k")).toBe("value");
    });

    it("keep callers apart while the subject has none", async () => {
      const { a, b } = await open();
      const lease = await a.lease("k", under("f1"));
      expect(await b.acquire("k", under("f2"))).toEqual(bypass(""));
      const { answer } = await b.wait("k", under("f1"));
      await a.publish("k", lease, "value");
      expect(textOf(await answer)).toBe("value");
      expect(await b.acquire("k", under("f2"))).toEqual(bypass(""));
      expect([await b.text("k", under("f2")), await b.text("k")]).toEqual([undefined, "value"]);
    });

    it("send away a waiter whose own has just been replaced", async () => {
      const { a, b } = await open();
      await a.lease("k", under("f1"));
      const { answer } = await b.wait("k", under("f1"));
      await a.setFingerprint("tools", "f2");
      expect(await answer).toEqual(bypass("f2"));
    });

    it("are refused past maxSubjects, though one that exists may change", async () => {
      const { a } = await open({ limits: { maxSubjects: 1 } });
      await a.setFingerprint("tools", "f1");
      await expect(a.setFingerprint("more", "f1")).rejects.toMatchObject(refusal("OVERLOADED", "maxSubjects"));
      expect((await a.setFingerprint("tools", "f2")).changed).toBe(true);
    });
  });
}
