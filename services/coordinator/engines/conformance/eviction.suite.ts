import { describe, expect, it } from "vitest";
import { NotStoredReason } from "../../../../proto/gen/oncecache/v1/cache_pb.js";
import { refusal } from "./driver.suite.js";

const evictions = (heard) => heard("evicted").map(({ key, details }) => [key, ...details]);

export function evictionSuite(open) {
  describe("eviction", () => {
    it.each([
      ["a Get", (cache) => cache.get("x"), "y"],
      ["an Acquire", (cache) => cache.acquire("x"), "y"],
      ["a mirror's report", (cache) => cache.engine.touch(cache.namespace, ["x", "absent"]), "y"],
      ["an overwrite", (cache) => cache.set("x", "2"), "y"],
      ["an Inspect", (cache) => cache.inspect("x"), "x"],
      ["a listing", (cache) => cache.keys(), "x"],
    ])("after %s of the oldest entry takes the least recently used", async (_, use, victim) => {
      const { a, b, heard } = await open({ budgetBytes: 2 });
      await a.set("x", "1");
      await a.set("y", "1");
      await use(b);
      await a.set("z", "1");
      expect(heard("evicted")).toMatchObject([{ key: victim, sizeBytes: 1, usedBytes: 2, details: ["budget", false] }]);
    });

    it("orders uses across namespaces", async () => {
      const { a, heard } = await open({ budgetBytes: 3 });
      await a.in("one").set("x", "1");
      await a.in("two").set("y", "1");
      await a.in("one").set("z", "1");
      await a.in("one").get("x");
      await a.set("large", "123");
      expect(heard("evicted").map((news) => `${news.namespace}/${news.key}`)).toEqual(["two/y", "one/z", "one/x"]);
    });

    it("passes over the entry that a write replaces, though it is the oldest of all", async () => {
      const { a, heard } = await open({ budgetBytes: 4 });
      for (const address of ["one/x", "two/y", "three/z", "one/w"]) await a.in(address.split("/")[0]).set(address, "1");
      await a.in("two").get("two/y");
      await a.in("one").set("one/x", "1234");
      expect(heard("evicted").map((news) => news.key)).toEqual(["three/z", "one/w", "two/y"]);
    });

    it("counts reads that come together in their order, and still spares the pinned", async () => {
      const { a, heard } = await open({ budgetBytes: 4 });
      await a.release("pinned", (await a.compute("pinned", "1")).pin, false);
      const [first] = [await a.acquire("pinned"), await a.acquire("pinned")];
      expect(await a.release("pinned", first.pin, true)).toBe("DELIVERED");
      for (const key of ["x", "y", "z"]) await a.set(key, "1");
      await Promise.all(["pinned", "y", "z", "absent", "x", "z", "y"].map((key) => a.get(key)));
      await a.set("large", "123");
      expect(heard("evicted").map((news) => news.key)).toEqual(["x", "z", "y"]);
    });

    it("takes DELIVERED and past-window entries together, and only then protected ones", async () => {
      const { a, advance, heard } = await open({ budgetBytes: 6, protectionWindowMs: 1000 });
      await a.set("first", "1");
      await a.protect("past", "1");
      await a.set("third", "1");
      await advance(500);
      await a.protect("refreshed", "1");
      await a.protect("inside", "1");
      await a.set("fourth", "1");
      await a.get("refreshed");
      await a.engine.touch(a.namespace, ["past", "inside"]);
      await advance(500);
      await a.set("large", "123456");
      expect(evictions(heard)).toEqual([
        ...["first", "past", "third", "fourth"].map((key) => [key, "budget", false]),
        ...["inside", "refreshed"].map((key) => [key, "budget", true]),
      ]);
      expect(await a.keys()).toEqual(["large"]);
    });

    it("spares pinned entries, and evicts when one is released", async () => {
      const { a } = await open({ budgetBytes: 4 });
      const [x, y] = [await a.compute("x", "1234"), await a.compute("y", "1234")];
      expect((await a.set("z", "1")).reason).toBe(NotStoredReason.UNSPECIFIED);
      expect(await a.keys()).toEqual(["x", "y"]);
      expect(await a.release("y", y.pin, true)).toBe("DELIVERED");
      await a.release("x", x.pin, true);
      expect(await a.keys()).toEqual(["x"]);
    });

    it("counts an overwrite by its difference", async () => {
      const { a, heard } = await open({ budgetBytes: 5 });
      await a.set("x", "12");
      await a.set("y", "12");
      await a.set("x", "123");
      expect(heard("stored").map((news) => news.usedBytes)).toEqual([2, 4, 5]);
      await a.set("y", "123");
      expect(evictions(heard)).toEqual([["x", "budget", false]]);
    });

    it("makes a namespace at its quota evict its own entries", async () => {
      const { a, heard } = await open();
      const unlimited = Number.POSITIVE_INFINITY;
      a.engine.setQuotas(
        new Map([
          ["few", { maxEntries: 2, maxBytes: unlimited }],
          ["small", { maxEntries: unlimited, maxBytes: 4 }],
        ]),
      );
      await a.set("bystander", "123456");
      await a.in("few").protect("protected", "1");
      for (const key of ["f1", "f2"]) await a.in("few").set(key, "1");
      for (const key of ["s1", "s2", "s3"]) await a.in("small").set(key, "12");
      expect(evictions(heard)).toEqual(["f1", "s1"].map((key) => [key, "quota", false]));
    });

    it("refuses what a quota full of pins cannot hold, and applies a lowered quota at the next write", async () => {
      const { a } = await open();
      for (const key of ["x", "y"]) await a.set(key, "1");
      a.engine.setQuotas(new Map([[a.namespace, { maxEntries: 1, maxBytes: 100 }]]));
      await a.compute("pinned", "1");
      expect((await a.set("z", "1")).reason).toBe(NotStoredReason.QUOTA);
      expect(await a.keys()).toEqual(["pinned"]);
      expect((await a.set("pinned", "2")).reason).toBe(NotStoredReason.UNSPECIFIED);
      a.engine.setQuotas(new Map());
      expect((await a.compute("z", "1")).reason).toBe(NotStoredReason.UNSPECIFIED);
      expect(await a.keys()).toEqual(["pinned", "z"]);
    });

    it("counts a key again for each tag and for the subject against maxBookkeepingBytes", async () => {
      const { a } = await open({ limits: { maxBookkeepingBytes: 6000 } });
      const [older, newer] = ["a".repeat(1000), "b".repeat(1000)];
      for (const key of [older, newer]) await a.set(key, "", { tags: ["t"], subject: "s" });
      expect(await a.keys()).toEqual([newer]);
    });

    it("past maxBookkeepingBytes evicts from the namespace that uses most", async () => {
      const { a, heard } = await open({ limits: { maxBookkeepingBytes: 2000 } });
      await a.set("oldest", "");
      for (const key of ["g1", "g2", "g3"]) await a.in("greedy").set(key, "");
      await a.set("newest", "");
      expect(evictions(heard)).toEqual([["g1", "bookkeeping", false]]);
    });

    it("past maxNamespaces replaces an idle namespace, and otherwise refuses", async () => {
      const { a } = await open({ limits: { maxNamespaces: 2 } });
      await a.set("k", "value");
      await a.in("second").set("k", "value");
      await expect(a.in("third").set("k", "value")).rejects.toMatchObject(refusal("OVERLOADED", "maxNamespaces"));
      expect(await a.in("third").text("k")).toBeUndefined();
      await a.in("second").invalidate("all");
      await a.in("third").set("k", "value");
      expect((await a.engine.usage()).map((usage) => usage.namespace).sort()).toEqual([a.namespace, "third"]);
    });
  });
}
