import { randomBytes } from "node:crypto";
import { describe, expect, it } from "vitest";
import { NotStoredReason, State } from "../../../../proto/gen/oncecache/v1/cache_pb.js";

const { UNSPECIFIED: STORED, EXISTS } = NotStoredReason;
const same = (hit, bytes) => Buffer.compare(hit.value, bytes) === 0;

export function contentsSuite(open) {
  describe("Get and Set", () => {
    it.each([0, 1, 262_144, 262_145, 1_400_000])("carry %i bytes exactly", async (sizeBytes) => {
      const { a, b } = await open();
      const bytes = randomBytes(sizeBytes + 2).subarray(1, -1);
      await a.set("k", bytes);
      const { hit } = await b.get("k");
      expect(same(hit, bytes)).toBe(true);
      expect(hit).toMatchObject({ state: State.DELIVERED, pin: "", computeMs: 0, revision: 1, joined: false });
      expect((await b.inspect("k")).sizeBytes).toBe(sizeBytes);
    });

    it.each([0, 1e9])("hand a large value to waiters with a budget of %i", async (budgetBytes) => {
      const { a, b } = await open({ budgetBytes });
      const bytes = randomBytes(600_000);
      const lease = await a.lease("k");
      const waiters = [await a.wait("k"), await b.wait("k"), await b.wait("k")];
      await a.publish("k", lease, bytes);
      for (const { answer } of waiters) expect(same(await answer, bytes)).toBe(true);
    });

    it("keep any text apart as a key, tag, subject or namespace", async () => {
      const { a } = await open();
      const texts = ["1:a", "a\0b", "a", "{a}", '"\\ud800', "é😀\uffff", "%d [", "a|p#1", " \n"];
      for (const text of texts) await a.in(text).set(text, text, { tags: [text], subject: text });
      for (const text of texts) await a.set(text, text, { tags: [text], subject: text });
      for (const text of texts) {
        expect(await a.in(text).inspect(text)).toMatchObject({ key: text, tags: [text], subject: text });
        expect([await a.text(text), (await a.invalidate("tag", text)).removed]).toEqual([text, 1]);
      }
    });

    it("store conditionally on the live entry's version", async () => {
      const { a, b, advance } = await open();
      expect((await a.set("k", "first", { ifVersion: 0 })).reason).toBe(STORED);
      expect(await b.set("k", "rival", { ifVersion: 0 })).toMatchObject({ reason: EXISTS, position: { revision: 1 } });
      const { version } = (await b.get("k")).hit;
      expect((await b.set("k", "second", { ifVersion: version, ttlMs: 10, keepStaleMs: 1000 })).reason).toBe(STORED);
      expect((await a.set("k", "rival", { ifVersion: version })).reason).toBe(EXISTS);
      expect(await a.text("k")).toBe("second");
      await advance(10);
      expect((await a.set("k", "third", { ifVersion: 0 })).reason).toBe(STORED);
    });

    it("change nothing when an update by version is too large to store", async () => {
      const { a } = await open({ budgetBytes: 4 });
      await a.set("k", "old");
      const refused = await a.set("k", "too large", { ifVersion: (await a.get("k")).hit.version });
      expect(refused).toMatchObject({ reason: NotStoredReason.NO_ROOM, position: { revision: 1 } });
      expect(await a.text("k")).toBe("old");
    });

    it.each(["NO_ROOM", "QUOTA"])("change nothing when a conditional one is refused for %s", async (reason) => {
      const { a, b, advance } = await open({ budgetBytes: reason === "NO_ROOM" ? 8 : 100 });
      a.engine.setQuotas(new Map([[a.namespace, { maxEntries: 10, maxBytes: 8 }]]));
      await a.set("stale", "old", { ttlMs: 10, keepStaleMs: 1000 });
      await advance(10);
      const [head, lease] = [await a.head(), await b.lease("computing")];
      const { answer } = await b.wait("computing");
      for (const key of ["stale", "computing", "absent"]) {
        const refused = await a.set(key, "too large", { ifVersion: 0 });
        expect(refused).toEqual({ reason: NotStoredReason[reason], position: head });
      }
      expect(await a.text("stale", { maxStaleMs: 1000 })).toBe("old");
      expect((await b.publish("computing", lease, "new")).reason).toBe(STORED);
      expect(Buffer.from((await answer).value).toString()).toBe("new");
    });

    it("keep a pinned entry when an update by version does not fit beside it", async () => {
      const { a } = await open();
      a.engine.setQuotas(new Map([[a.namespace, { maxEntries: 10, maxBytes: 5 }]]));
      await a.compute("k", "old");
      const { reason } = await a.set("k", "new", { ifVersion: (await a.get("k")).hit.version });
      expect([reason, await a.text("k"), (await a.inspect("k")).pins]).toEqual([NotStoredReason.QUOTA, "old", 1]);
    });

    it("start in the order they were called", async () => {
      const { a } = await open();
      const [, , first, , second] = await Promise.all([
        a.set("k", "1"),
        a.set("k", "2"),
        a.text("k"),
        a.invalidate("all"),
        a.text("k"),
      ]);
      expect([first, second]).toEqual(["2", undefined]);
    });
  });

  describe("descriptions", () => {
    it("cover a computation, and then its entry", async () => {
      const { a, advance } = await open();
      const labels = { tags: ["t"], subject: "s", fingerprint: "f" };
      const lease = await a.lease("k", { ...labels, tags: ["t", "t"] });
      await a.wait("k");
      await advance(300);
      const shared = { key: "k", state: State.PENDING, ...labels, protectionMs: undefined };
      const computing = { ...shared, sizeBytes: 0, ttlMs: Infinity, ageMs: 300, pins: 0, computing: true, waiters: 1 };
      expect(await a.inspect("k")).toEqual(computing);
      expect([await a.engine.listComputations(a.namespace, 10), await a.keys()]).toEqual([[computing], []]);
      await a.publish("k", lease, "value", { ttlMs: 1000 });
      await advance(100);
      const stored = { ...shared, sizeBytes: 5, ttlMs: 900, ageMs: 100, pins: 2, computing: false, waiters: 0 };
      expect(await a.inspect("k")).toEqual(stored);
      expect(await a.engine.listKeys(a.namespace, "", "", 10)).toEqual({ entries: [stored], next: "" });
    });

    it("list live leases up to a limit", async () => {
      const { a, advance } = await open();
      await a.lease("lapsed");
      await advance(10_000);
      for (const key of ["x", "y", "z"]) await a.lease(key);
      const keys = async (limit) => (await a.engine.listComputations(a.namespace, limit)).map((facts) => facts.key);
      expect([await keys(10), await keys(2)]).toEqual([
        ["x", "y", "z"],
        ["x", "y"],
      ]);
    });

    it("page through the keys with a prefix in order", async () => {
      const { a } = await open();
      for (const key of ["b3", "a", "b1", "c", "b", "b2"]) await a.set(key, "value");
      const page = async (after, limit) => {
        const { entries, next } = await a.engine.listKeys(a.namespace, "b", after, limit);
        return `${entries.map((entry) => entry.key)} next ${next}`;
      };
      expect([await page("", 2), await page("b1", 2)]).toEqual(["b,b1 next b1", "b2,b3 next "]);
      expect([await page("0", 1), await page("b", 1), await page("c", 9)]).toEqual([
        "b next b",
        "b1 next b1",
        " next ",
      ]);
      expect(await a.engine.listKeys("unused", "", "", 10)).toEqual({ entries: [], next: "" });
    });

    it("count a namespace's entries by state, and what is under way", async () => {
      const { a, advance } = await open();
      await a.set("overwritten", "1");
      await advance(50);
      await a.set("oldest", "1");
      await advance(200);
      await a.set("overwritten", "1");
      await a.compute("pending", "333");
      await a.protect("protected", "4444");
      await a.lease("computing");
      await a.wait("computing");
      expect(await a.engine.usage()).toEqual([
        {
          namespace: a.namespace,
          pending: { entries: 1, sizeBytes: 3 },
          delivered: { entries: 2, sizeBytes: 2 },
          protected: { entries: 1, sizeBytes: 4 },
          oldestAgeMs: 200,
          leases: 1,
          waiters: 1,
          mirrors: 0,
          mirrorLagEvents: 0,
        },
      ]);
      await a.invalidate("all");
      expect((await a.usage()).oldestAgeMs).toBeUndefined();
    });
  });
}
