import { describe, expect, it, onTestFinished, vi } from "vitest";
import { NotStoredReason } from "../../proto/gen/oncecache/v1/cache_pb.js";
import { newOwner, refusal, textOf } from "../../services/coordinator/engines/conformance/driver.suite.js";
import { Interrupt } from "../../services/coordinator/engines/interrupt.js";
import { readScriptSource, Script } from "../../services/coordinator/engines/redis/script.js";
import { linkTo } from "../support/link.js";
import { eventually, forTest, hasRedis, startRedis } from "../support/redis.js";
import { BASE, clientOf, metaOf, openEngine } from "./engines.js";
import { relayTo } from "./relay.js";

const LONG_LEASES = { leaseTtlMs: 600_000 };

describe.skipIf(!hasRedis)("a script that is sent twice", () => {
  it("after a lost reply counts nothing twice and grants one lease", async () => {
    const redis = await forTest(startRedis());
    const relay = await relayTo(redis);
    const cache = await openEngine(relay.url, LONG_LEASES);
    const twice = (op, call) => {
      relay.loseReplyTo(`"op":"${op}"`);
      return call();
    };

    const lease = await twice("acquire", () => cache.lease("k"));
    const published = await twice("publish", () => cache.publish("k", lease, "value"));
    expect(published.reason).toBe(NotStoredReason.UNSPECIFIED);
    const hit = await twice("acquire", () => cache.acquire("k"));
    expect(textOf(hit)).toBe("value");
    expect((await cache.inspect("k")).pins).toBe(2);
    expect(await twice("release", () => cache.release("k", hit.pin, false))).toBe("PROTECTED");
    expect((await cache.inspect("k")).pins).toBe(1);
    const set = await twice("set", () => cache.set("other", "123", { ifVersion: 0 }));
    expect(set).toMatchObject({ reason: NotStoredReason.UNSPECIFIED, position: { revision: 1 } });
    expect(await metaOf(redis)).toMatchObject({ usedBytes: 8, pinnedBytes: 5 });
    expect(await twice("invalidate", () => cache.invalidate("all"))).toMatchObject({
      removed: 2,
      position: { revision: 2 },
    });
    expect(relay.lostReplies).toBe(6);
    expect(await metaOf(redis)).toMatchObject({ usedBytes: 0, pinnedBytes: 0 });
  });

  it("is refused when it turns up after a later one", async () => {
    const redis = await forTest(startRedis());
    const sent = [];
    const script = new Script(readScriptSource());
    const recording = { run: (...call) => sent.push(call) && script.run(...call) };
    const cache = await openEngine(redis.url, {}, recording);
    await cache.set("k", "old");
    const late = sent.findLast(([, , [request]]) => request.includes('"op":"set"'));
    await cache.set("k", "new");
    await expect(script.run(...late)).rejects.toThrow(/^LATE/);
    expect(await cache.text("k")).toBe("new");
  });

  it.each([
    ["its sender has been taken for dead", ["hdel", `${BASE}receipts`]],
    ["the epoch has ended", ["del", `${BASE}index`]],
  ])("is not run when it turns up after %s", async (_, fault) => {
    const redis = await forTest(startRedis());
    const sent = [];
    const script = new Script(readScriptSource());
    const sender = await openEngine(redis.url, {}, { run: (...call) => sent.push(call) && script.run(...call) });
    await sender.set("k", "old");
    const [, key, args] = sent.findLast(([, , [request]]) => request.includes('"op":"set"'));
    await sender.engine.close();
    const other = await openEngine(redis.url);
    await other.invalidate("key", "k");
    expect(await redis.call(...fault, JSON.parse(args[0]).coordinator)).toBe(1);
    for (let copy = 0; copy < 2; copy++) await redis.call("eval", readScriptSource(), 1, key, ...args);
    expect(await other.text("k")).toBeUndefined();
  });

  it("fails rather than run twice when its receipt has gone meanwhile", async () => {
    const redis = await forTest(startRedis());
    const script = new Script(readScriptSource());
    let lost = false;
    const run = async (connection, key, args) => {
      const reply = await script.run(connection, key, args);
      if (lost || !args[0].includes('"op":"set"')) return reply;
      lost = true;
      await connection.call("hdel", [`${BASE}receipts`, JSON.parse(args[0]).coordinator]);
      throw new Error("the reply was lost");
    };
    const cache = await openEngine(redis.url, LONG_LEASES, { run });
    await expect(cache.set("k", "value")).rejects.toMatchObject(refusal("UNAVAILABLE"));
    expect((await eventually(() => cache.head())).revision).toBe(1);
  });

  it("does not bring back in a new epoch what it wrote, and others undid, in the last", async () => {
    const redis = await forTest(startRedis());
    const other = await openEngine(redis.url);
    const script = new Script(readScriptSource());
    let laterMark = null;
    const run = async (connection, key, args) => {
      const reply = await script.run(connection, key, args);
      if (laterMark || !args[0].includes('"op":"set"')) return reply;
      laterMark = (await other.engine.shred(other.namespace)).mark;
      await redis.call("del", `${BASE}index`);
      throw new Error("the reply was lost");
    };
    const cache = await openEngine(redis.url, LONG_LEASES, { run });
    const [shred, fingerprint, set, invalidation, lease] = await Promise.allSettled([
      cache.engine.shred(cache.namespace),
      cache.setFingerprint("s", "old"),
      cache.set("k", "old"),
      cache.invalidate("key", "other"),
      cache.lease("computing"),
    ]);
    expect([await other.text("k"), await other.engine.getFingerprint(other.namespace, "s")]).toEqual([undefined, ""]);
    expect((await other.log(undefined)).shredMark).toBe(laterMark);
    for (const write of [shred, fingerprint, set]) expect(write.reason).toMatchObject(refusal("UNAVAILABLE"));
    expect([invalidation.status, lease.status, cache.engine.ready]).toEqual(["fulfilled", "fulfilled", true]);
  });

  it("gives each of a run of hits its own value again", async () => {
    const relay = await relayTo(await forTest(startRedis()));
    const cache = await openEngine(relay.url, LONG_LEASES);
    for (const key of ["a", "b", "c"]) await cache.set(key, key);
    relay.loseReplyTo('"op":"get"');
    const texts = await Promise.all(["a", "b", "a", "absent", "c"].map((key) => cache.text(key)));
    expect([texts, relay.lostReplies]).toEqual([["a", "b", "a", undefined, "c"], 1]);
  });
});

describe.skipIf(!hasRedis)("notices", () => {
  it("reach waiters, followers, owners and barriers on another coordinator with no timer running", async () => {
    const redis = await forTest(startRedis());
    const rules = { stalenessBoundMs: 60_000 };
    vi.useFakeTimers({ toFake: ["setTimeout", "setInterval"] });
    onTestFinished(() => vi.useRealTimers());
    const [a, b] = [await openEngine(redis.url, rules), await openEngine(redis.url, rules)];

    const lease = await a.lease("k");
    const answer = b.acquire("k");
    expect((await b.inspect("k")).computing).toBe(true);
    await a.publish("k", lease, "value");
    expect(textOf(await answer)).toBe("value");

    const owner = newOwner();
    const fenced = new Promise((resolve) => Object.assign(owner, { leaseFenced: resolve }));
    const doomed = await b.lease("doomed", { owner });
    let wake = () => {};
    b.engine.followLog(b.namespace, () => wake());
    await b.head();
    const woken = new Promise((resolve) => {
      wake = resolve;
    });
    await a.engine.heartbeat(a.namespace, "mirror");
    const { position } = await a.invalidate("all");
    expect((await Promise.all([fenced, woken]))[0]).toBe(doomed);

    // The epoch is made to look old, so that only the mirror is waited for.
    const meta = await metaOf(redis);
    await redis.call("hset", "oncecache:{*}:meta", "state", JSON.stringify({ ...meta, startedAtMs: 0 }));
    const barrier = b.engine.awaitMirrors(b.namespace, position, new Interrupt());
    await b.head();
    await a.engine.acknowledge(a.namespace, "mirror", position);
    await barrier;
  });

  it("when lost cost a delay, and the silent subscriber connection is replaced", async () => {
    const redis = await forTest(startRedis());
    const relay = await relayTo(redis);
    const [a, b] = [await openEngine(redis.url, { budgetBytes: 0 }), await openEngine(relay.url, { budgetBytes: 0 })];
    const start = await b.head();
    let events = [];
    b.engine.followLog(b.namespace, async () => {
      events = (await b.log(start).catch(() => ({ events }))).events;
    });
    const lease = await a.lease("k");
    const waiters = [await b.wait("k"), await b.wait("k")];

    relay.silence(true);
    await a.publish("k", lease, "value");
    await a.invalidate("key", "other");
    for (const { answer } of waiters) expect(textOf(await answer)).toBe("value");
    await eventually(() => expect(events).toHaveLength(1));
    await eventually(() => expect(relay.hearingSubscribers()).toBe(1));
    expect(b.logged.map((record) => record.msg)).toEqual([expect.stringMatching(/subscription has gone silent/)]);
  });

  it("cost one read of the log however many streams follow it", async () => {
    const redis = await forTest(startRedis());
    const script = new Script(readScriptSource());
    let reads = 0;
    const counting = {
      run(connection, key, args) {
        reads += args[0].split('"op":"readLog"').length - 1;
        return script.run(connection, key, args);
      },
    };
    const cache = await openEngine(redis.url, {}, counting);
    const start = await cache.head();
    await cache.invalidate("key", "k");
    const pages = await Promise.all(Array.from({ length: 200 }, () => cache.log({ ...start })));
    expect([pages.every((page) => page.events.length === 1), reads]).toEqual([true, 1]);
  });
});

describe.skipIf(!hasRedis)("the command connection", () => {
  it("carries on after SCRIPT FLUSH and after being killed, in the same epoch", async () => {
    const redis = await forTest(startRedis());
    const cache = await openEngine(redis.url);
    await cache.set("k", "value");
    const client = clientOf(redis);
    await client.script("FLUSH");
    expect(await cache.text("k")).toBe("value");
    await client.client("KILL", "TYPE", "normal");
    expect(await cache.text("k")).toBe("value");
  });

  it("is replaced when it goes silent, and the call under way still succeeds", async () => {
    const relay = await relayTo(await forTest(startRedis()));
    const cache = await openEngine(relay.url, LONG_LEASES);
    relay.silence(false);
    expect((await cache.set("k", "value")).position.revision).toBe(1);
  });

  it("when cut fails heartbeats and waiters, reports not ready, and recovers with nothing lost", async () => {
    const redis = await forTest(startRedis());
    const link = await linkTo(redis.url);
    const cache = await openEngine(link.url, LONG_LEASES);
    const owner = newOwner();
    await cache.compute("pinned", "value", { owner });
    await cache.lease("k");
    const { answer } = await cache.wait("k");

    link.cut();
    await expect(cache.engine.heartbeat(cache.namespace, "mirror")).rejects.toMatchObject(refusal("UNAVAILABLE"));
    await expect(answer).rejects.toMatchObject(refusal("UNAVAILABLE"));
    expect(cache.engine.ready).toBe(false);
    await expect(cache.set("refused", "value")).rejects.toMatchObject(refusal("UNAVAILABLE"));
    await cache.engine.dropOwner(owner);

    link.restore();
    await eventually(async () => expect(await cache.state("pinned")).toBe("PROTECTED"));
    expect([cache.engine.ready, await cache.keys()]).toEqual([true, ["pinned"]]);
    expect(cache.logged.map((record) => record.msg)).toEqual(
      expect.arrayContaining(["cannot use Redis", "Redis can be used again"]),
    );
  });

  it("refuses text that is not Unicode without failing the batch", async () => {
    const cache = await openEngine((await forTest(startRedis())).url);
    const [bad, good] = await Promise.allSettled([cache.set("\ud800", "value"), cache.set("k", "value")]);
    expect([bad, good]).toMatchObject([{ reason: refusal("INVALID_ARGUMENT") }, { status: "fulfilled" }]);
  });
});

describe.skipIf(!hasRedis)("a dead coordinator", () => {
  it("has its pins counted as failed and its leases passed on, while a quiet one keeps its own", async () => {
    const redis = await forTest(startRedis());
    const open = (leaseTtlMs) => openEngine(redis.url, { leaseTtlMs });
    const [dying, quiet, survivor] = [await open(3000), await open(10_000), await open(3000)];
    await quiet.compute("kept", "value", { owner: newOwner() });
    await dying.compute("dropped", "value", { owner: newOwner() });
    await dying.lease("k", { owner: newOwner() });
    const answer = survivor.acquire("k");
    await dying.engine.close();
    expect((await answer).kind).toBe("lease");
    await eventually(async () => expect(await survivor.state("dropped")).toBe("PROTECTED"));
    expect(await survivor.inspect("kept")).toMatchObject({ pins: 1 });
  });
});
