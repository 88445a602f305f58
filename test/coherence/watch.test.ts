import { expect, test } from "vitest";
import { clientOf, deadAddress, nextEvent, withCode } from "../client/clients.js";
import { startTestCoordinator } from "../support/coordinator.js";
import { linkTo } from "../support/link.js";

/** Returns a way to take the next events, progress aside. */
function reader(events) {
  const iterator = events[Symbol.asyncIterator]();
  return async (count = 1) => {
    const taken = [];
    while (taken.length < count) {
      const { value } = await iterator.next();
      if (value.type !== "progress") taken.push(value);
    }
    return taken;
  };
}

const keysOf = (events) => events.map((event) => event.selector?.key ?? event.type);

test("a watch starts at the call, and yields each kind of event in order", async () => {
  const cache = clientOf(await startTestCoordinator());
  await cache.invalidate({ key: "earlier" });
  const events = cache.watch();
  const { cursor } = await cache.invalidate({ prefix: "a:" });
  await cache.getOrCompute("a fill logs nothing", () => 1);
  await cache.set("key", 1);
  await cache.setFingerprint("index", "v1");
  await cache.setFingerprint("index", "v1");
  await cache.invalidate({ all: true });
  expect(await reader(events)(4)).toMatchObject([
    { type: "invalidation", selector: { prefix: "a:" }, overwritten: false, cursor },
    { type: "invalidation", selector: { key: "key" }, overwritten: true },
    { type: "fingerprint", subject: "index", fingerprint: "v1" },
    { type: "invalidation", selector: { all: true } },
  ]);
});

test("a call waits for the watches that began before it, and not for later ones", async () => {
  const cache = clientOf(await startTestCoordinator());
  const MAX_WATCHES = 200;
  let [watches, answered] = [0, false];
  const watchAgainAndAgain = async () => {
    while (!answered && watches++ < MAX_WATCHES) for await (const _ of cache.watch()) break;
  };
  const watching = Promise.all([1, 2, 3, 4].map(watchAgainAndAgain));
  await cache.get("key");
  answered = true;
  expect(watches).toBeLessThan(MAX_WATCHES);
  await watching;
});

test.each(["cut", "silence"])("it resumes by itself after a %s, missing and repeating nothing", async (fault) => {
  const coordinator = await startTestCoordinator({ stalenessBound: "600ms" });
  const link = await linkTo(coordinator.url);
  const [writer, cache] = [clientOf(coordinator), clientOf(link, { mirror: false, timeout: "500ms" })];
  const take = reader(cache.watch({ cursor: (await writer.invalidate({ key: "start" })).cursor }));
  await writer.invalidate({ key: "before" });
  expect(keysOf(await take())).toEqual(["before"]);
  const disconnected = nextEvent(cache, "disconnected");
  link[fault]();
  const taken = take(2);
  await Promise.all([writer.invalidate({ key: "during" }), disconnected]);
  link.restore();
  await writer.invalidate({ key: "after" });
  expect(keysOf(await taken)).toEqual(["during", "after"]);
});

test("a watch from now that began with no coordinator opens with a reset, not with a silent gap", async () => {
  const coordinator = await startTestCoordinator();
  const link = await linkTo(coordinator.url);
  link.cut();
  const [writer, cache] = [clientOf(coordinator), clientOf(link, { timeout: "300ms" })];
  const take = reader(cache.watch());
  await Promise.all([cache.get("key"), writer.invalidate({ key: "missed" })]);
  link.restore();
  expect(await take()).toMatchObject([{ type: "reset", reason: "unknown-cursor" }]);
  await writer.invalidate({ key: "seen" });
  expect(keysOf(await take())).toEqual(["seen"]);
});

test("a watcher exactly at the trim point loses nothing, and one before it is reset", async () => {
  const cache = clientOf(await startTestCoordinator({ limits: { maxLogEvents: 4 } }));
  const cursors = {};
  for (const key of "abcdef") cursors[key] = (await cache.invalidate({ key })).cursor;
  expect(keysOf(await reader(cache.watch({ cursor: cursors.b }))(4))).toEqual([..."cdef"]);
  expect(await reader(cache.watch({ cursor: cursors.a }))()).toMatchObject([{ type: "reset", reason: "trimmed" }]);
});

test("an idle namespace's watcher is not reset because another namespace is busy", async () => {
  const coordinator = await startTestCoordinator({ limits: { maxLogEvents: 4 } });
  const [idle, busy] = ["idle", "busy"].map((namespace) => clientOf(coordinator, { namespace }));
  const { cursor } = await idle.invalidate({ key: "first" });
  await Promise.all(Array.from({ length: 100 }, () => busy.invalidate({ all: true })));
  await idle.invalidate({ key: "second" });
  expect(keysOf(await reader(idle.watch({ cursor }))())).toEqual(["second"]);
  expect(idle.stats().resets).toBe(0);
});

test("a cursor from another namespace or epoch, or none at all, never yields silence", async () => {
  const [coordinator, another] = [await startTestCoordinator(), await startTestCoordinator()];
  const { cursor } = await clientOf(coordinator, { namespace: "a" }).invalidate({ all: true });
  const first = (cache, from) => reader(cache.watch({ cursor: from }))();
  expect(await first(clientOf(coordinator, { namespace: "b" }), cursor)).toMatchObject([{ reason: "unknown-cursor" }]);
  expect(await first(clientOf(another, { namespace: "a" }), cursor)).toMatchObject([{ reason: "epoch-changed" }]);
  await expect(first(clientOf(coordinator), "not a cursor")).rejects.toEqual(withCode("INVALID_ARGUMENT"));
});

test.each([startTestCoordinator, deadAddress])(
  "a signal or close ends the loop without an error (%#)",
  async (address) => {
    const cache = clientOf(await address(), { timeout: "300ms" });
    const abort = new AbortController();
    const drain = async (events) => {
      for await (const _ of events);
      return "ended";
    };
    const [aborted, closed] = [drain(cache.watch({ signal: abort.signal })), drain(cache.watch())];
    await cache.get("key");
    abort.abort();
    expect(await aborted).toBe("ended");
    await cache.close();
    expect(await closed).toBe("ended");
  },
);
