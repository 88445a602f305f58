import { describe, expect, it } from "vitest";
import { ResetReason } from "../../../../proto/gen/oncecache/v1/cache_pb.js";
import { Interrupt } from "../interrupt.js";
import { refusal } from "./driver.suite.js";

const BOUND_MS = 5000;

function barrierAt(cache, position, interrupt = new Interrupt()) {
  const barrier = { passed: false };
  barrier.done = cache.engine.awaitMirrors(cache.namespace, position, interrupt).then(() => {
    barrier.passed = true;
  });
  barrier.done.catch(() => {});
  return barrier;
}

export function coherenceSuite(open) {
  describe("the log", () => {
    it("has every invalidation, overwrite and change in order, and no filled miss", async () => {
      const { a, b } = await open();
      const start = (await b.log(undefined)).head;
      expect(start).toEqual({ epoch: expect.stringMatching(/^[\w-]+$/), revision: 0 });
      await a.compute("filled", "value");
      await a.set("k", "value", { awaited: true });
      await b.invalidate("tag", "absent");
      await a.in("other").invalidate("all");
      await a.setFingerprint("tools", "f1", true);
      const { mark } = await b.engine.shred(b.namespace);
      const page = await b.log(start);
      expect(page).toMatchObject({ head: { ...start, revision: 4 }, reset: undefined });
      expect(page.events).toEqual([
        { revision: 1, cause: "overwrite", selector: { kind: "key", value: "k" }, detail: "", awaited: true },
        { revision: 2, cause: "invalidate", selector: { kind: "tag", value: "absent" }, detail: "", awaited: false },
        {
          revision: 3,
          cause: "fingerprint",
          selector: { kind: "subject", value: "tools" },
          detail: "f1",
          awaited: true,
        },
        { revision: 4, cause: "shred", selector: { kind: "all", value: "" }, detail: mark, awaited: true },
      ]);
      expect((await a.log({ ...start, revision: 1 }, 2)).events).toEqual(page.events.slice(1, 3));
      expect([(await a.log(page.head)).events, (await a.log(undefined)).events]).toEqual([[], []]);
    });

    it("resets a reader that it cannot continue, and says why", async () => {
      const { a } = await open({ limits: { maxLogEvents: 2 } });
      const { mark } = await a.engine.shred(a.namespace);
      await a.invalidate("key", "x");
      const { position: head } = await a.invalidate("key", "y");
      const reset = (reason) => ({ head, events: [], reset: ResetReason[reason], shredMark: mark });
      expect(await a.log({ ...head, revision: 0 })).toEqual(reset("TRIMMED"));
      expect(await a.log({ ...head, revision: 4 })).toEqual(reset("UNKNOWN_CURSOR"));
      expect(await a.log({ ...head, epoch: "earlier" })).toEqual(reset("EPOCH_CHANGED"));
      expect((await a.log({ ...head, revision: 1 })).events).toHaveLength(2);
    });

    it("past maxLogBytes trims the longest log", async () => {
      const { a } = await open({ limits: { maxLogBytes: 1000 } });
      const [quiet, busy] = [await a.head(), await a.in("busy").head()];
      await a.invalidate("key", "k");
      for (let i = 0; i < 8; i++) await a.in("busy").invalidate("key", "k");
      expect((await a.log(quiet)).events).toHaveLength(1);
      expect((await a.in("busy").log(busy)).reset).toBe(ResetReason.TRIMMED);
    });

    it("wakes followers until they stop", async () => {
      const { a, b, settle } = await open();
      const start = await b.head();
      const seen = { kept: 0, stopped: 0 };
      const follow = (name) =>
        b.engine.followLog(b.namespace, async () => {
          seen[name] = (await b.log(start).catch(() => ({ events: [] }))).events.length;
        });
      follow("kept");
      follow("stopped")();
      await settle();
      await a.invalidate("key", "k");
      await expect.poll(() => seen, { timeout: 20_000 }).toEqual({ kept: 1, stopped: 0 });
    });

    it("keeps the latest shred's mark, which also forgets the fingerprints", async () => {
      const { a, b } = await open();
      expect((await b.log(undefined)).shredMark).toBe("");
      await a.setFingerprint("tools", "f1");
      const marks = [(await a.engine.shred(a.namespace)).mark, (await a.engine.shred(a.namespace)).mark];
      expect(marks[0]).not.toBe(marks[1]);
      expect((await b.log(undefined)).shredMark).toBe(marks[1]);
      expect((await b.in("other").log(undefined)).shredMark).toBe("");
      expect(await b.engine.getFingerprint(b.namespace, "tools")).toBe("");
    });
  });

  describe("waiting for mirrors", () => {
    /** A world whose epoch is old enough, with a mirror at each coordinator and an event that neither has seen. */
    async function withMirrors() {
      const world = await open();
      const { a, b, advance } = world;
      await a.head();
      await advance(BOUND_MS + 1);
      await a.engine.heartbeat(a.namespace, "near");
      await b.engine.heartbeat(b.namespace, "far");
      return { ...world, position: (await a.invalidate("key", "k", true)).position };
    }

    it("takes one bound in a new epoch, for mirrors it never met", async () => {
      const { a, advance } = await open();
      const barrier = barrierAt(a, await a.head());
      await advance(BOUND_MS - 1);
      expect(barrier.passed).toBe(false);
      await advance(2);
      await barrier.done;
    });

    it("ends when the last mirror has acknowledged the event", async () => {
      const { a, b, position, advance } = await withMirrors();
      const barrier = barrierAt(a, position);
      await a.engine.acknowledge(a.namespace, "near", position);
      await b.engine.acknowledge(b.namespace, "far", { ...position, revision: 0 });
      await b.engine.acknowledge(b.namespace, "far", { ...position, revision: 2 });
      await b.engine.acknowledge(b.namespace, "far", { ...position, epoch: "earlier" });
      await b.engine.acknowledge(b.namespace, "stranger", position);
      await advance(1);
      expect(barrier.passed).toBe(false);
      expect(await a.usage()).toMatchObject({ mirrors: 2, mirrorLagEvents: 1 });
      await b.engine.acknowledge(b.namespace, "far", position);
      await barrier.done;
      expect((await a.usage()).mirrorLagEvents).toBe(0);
    });

    it("ends when a mirror outlives the heartbeat it had, whatever it sends later", async () => {
      const { a, b, position, advance } = await withMirrors();
      const barrier = barrierAt(a, position);
      await advance(BOUND_MS - 1);
      for (const mirror of ["far", "newcomer"]) await b.engine.heartbeat(b.namespace, mirror);
      await advance(1);
      expect(barrier.passed).toBe(false);
      await advance(1);
      await barrier.done;
      expect((await a.usage()).mirrors).toBe(2);
    });

    it("does not wait for mirrors that said goodbye, nor for another namespace's", async () => {
      const { a, b, position } = await withMirrors();
      await b.engine.heartbeat("other", "elsewhere");
      const barrier = barrierAt(a, position);
      for (const mirror of ["near", "far"]) await b.engine.forgetMirror(b.namespace, mirror);
      await barrier.done;
      expect((await a.usage()).mirrors).toBe(0);
    });

    it("can be interrupted", async () => {
      const { a, position, settle } = await withMirrors();
      const interrupt = new Interrupt();
      const barrier = barrierAt(a, position, interrupt);
      await settle();
      interrupt.raise();
      await expect(barrier.done).rejects.toMatchObject(refusal("CANCELLED"));
    });

    it("refuses a mirror past maxMirrors, and counts no heartbeat without an id", async () => {
      const { a } = await open({ limits: { maxMirrors: 1 } });
      for (const mirror of ["", "one", "one", ""]) await a.engine.heartbeat(a.namespace, mirror);
      await expect(a.engine.heartbeat(a.namespace, "two")).rejects.toMatchObject(refusal("OVERLOADED", "maxMirrors"));
    });
  });
}
