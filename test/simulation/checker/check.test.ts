import { describe, expect, test } from "vitest";
import { check } from "./check.js";

const span = (process, startMs, endMs) => ({ process, startMs, endMs });
const computed = (process, startMs, endMs, value, more) => ({
  ...span(process, startMs, endMs),
  ...{ askedMs: startMs, key: "k", tags: ["t"], subject: "s", value, source: "lease", ...more },
});
const read = (process, startMs, value, more) => ({
  ...span(process, startMs, startMs + 1),
  ...{ call: "getOrCompute", key: "k", value, ...more },
});
const set = (process, startMs, endMs, value, more) => ({
  ...span(process, startMs, endMs),
  ...{ call: "set", key: "k", value, stored: true, ...more },
});
const invalidate = (process, startMs, endMs, more) => ({
  ...span(process, startMs, endMs),
  ...{ call: "invalidate", selector: { kind: "key", value: "k" }, ...more },
});
const broken = (history) =>
  check({ stalenessBoundMs: 1000, calls: [], computations: [], faults: [], ...history }).map((v) => v.guarantee);

describe("a value computed from 0 to 10 ms", () => {
  const barrier = { waitForMirrors: true };
  const by = (kind, value) => ({ selector: { kind, value } });
  const fingerprint = (changed) => ({ call: "setFingerprint", ...by("subject", "s"), changed });
  test.each([
    ["is read within the bound", [invalidate("b", 20, 30), read("c", 1030, "old")], []],
    ["is read past the bound", [invalidate("b", 20, 30), read("c", 1031, "old")], ["G4"]],
    ["is read by a process with no mirror", [invalidate("b", 20, 30), read("plain", 31, "old")], ["G4"]],
    ["is read during a barrier", [invalidate("b", 20, 30, barrier), read("c", 29, "old")], []],
    ["is read after a barrier", [invalidate("b", 20, 30, barrier), read("c", 31, "old")], ["G5"]],
    ["is read after a set's barrier", [set("b", 20, 30, "new", barrier), read("c", 31, "old")], ["G5"]],
    ["is read by its invalidator", [invalidate("b", 20, 30), read("b", 31, "old")], ["G3"]],
    ["is read by its overwriter", [set("b", 20, 30, "new"), read("b", 31, "old")], ["G3"]],
    ["is read after a set that was not stored", [set("b", 20, 30, "new", { stored: false }), read("b", 31, "old")], []],
    ["outlives a failed invalidation", [invalidate("b", 20, 30, { error: "UNAVAILABLE" }), read("b", 5e3, "old")], []],
    ["outlives its prefix", [invalidate("b", 20, 30, by("prefix", "k")), read("c", 5e3, "old")], ["G4"]],
    ["outlives its tag", [invalidate("b", 20, 30, by("tag", "t")), read("c", 5e3, "old")], ["G4"]],
    ["outlives its namespace", [invalidate("b", 20, 30, by("all", "")), read("c", 5e3, "old")], ["G4"]],
    ["outlives another tag", [invalidate("b", 20, 30, by("tag", "u")), read("c", 5e3, "old")], []],
    ["outlives a changed fingerprint", [invalidate("b", 20, 30, fingerprint(true)), read("c", 5e3, "old")], ["G4"]],
    ["outlives an unchanged one", [invalidate("b", 20, 30, fingerprint(false)), read("c", 5e3, "old")], []],
    ["is shared though invalidated meanwhile", [invalidate("b", 2, 4), read("c", 11, "old")], ["G2"]],
    ["is shared though it began during an invalidation", [invalidate("b", -1, 4), read("c", 5e3, "old")], []],
    ["reaches a late caller after a barrier", [invalidate("b", 2, 4, barrier), read("a", 9, "old")], ["G5"]],
    ["reaches a degraded one", [invalidate("b", 2, 4, barrier), read("a", 9, "old", { degraded: true })], []],
    ["reaches a degraded invalidator", [invalidate("a", 2, 4), read("a", 9, "old", { degraded: true })], ["G3"]],
    ["is served stale offline", [invalidate("b", 20, 30), read("lax", 5e3, "old", { degraded: true })], []],
    ["is served stale online", [invalidate("b", 20, 30), read("lax", 5e3, "old")], ["G4"]],
    ["is served before it exists", [read("c", 5, "old")], ["value"]],
    ["is served for another key", [read("c", 20, "old", { key: "other" })], ["value"]],
    ["is served to a forced call", [read("c", 20, "old", { force: true })], ["value"]],
    ["is served under another fingerprint", [read("c", 20, "old", { fingerprint: "2" })], ["value"]],
    ["is mistaken for one that nobody made", [read("c", 20, "odd")], ["value"]],
  ])("%s", (_, calls, expected) => {
    const computations = [computed("a", 0, 10, "old", { fingerprint: "1" })];
    expect(broken({ calls, computations, withoutMirror: ["plain"], servingStale: ["lax"] })).toEqual(expected);
  });
});

test.each([
  ["in order", [set("a", 0, 10, "1"), set("b", 11, 20, "2"), read("b", 21, "1")], ["G3"]],
  ["at once", [set("a", 0, 10, "1"), set("b", 9, 20, "2"), read("b", 21, "1")], []],
  ["one unanswered", [set("a", 0, 10, "1", { stored: false }), set("b", 11, 20, "2"), read("b", 21, "1")], []],
  ["one expired", [set("a", 0, 10, "1", { lifetimeMs: 5 }), read("b", 16, "1")], ["value"]],
])("sets, %s", (_, calls, expected) => {
  expect(broken({ calls })).toEqual(expected);
});

test.each([
  ["with no cause", {}, ["G1"]],
  ["after an invalidation", { calls: [invalidate("c", 2, 3)] }, []],
  ["after one that was long over", { calls: [invalidate("c", -9, -8)] }, ["G1"]],
  ["after one that got no answer", { calls: [invalidate("c", -9, -8, { error: "UNAVAILABLE" })] }, []],
  ["after the holder was cut off", { faults: [{ kind: "cut", ...span("a", 1, 4) }] }, []],
  ["after somebody else was", { faults: [{ kind: "cut", ...span("c", 1, 4) }] }, ["G1"]],
])("two leased computations overlap %s", (_, history, expected) => {
  expect(broken({ computations: [computed("a", 0, 10, "1"), computed("b", 5, 15, "2")], ...history })).toEqual(
    expected,
  );
});

describe("the engine grants a lease of 100 ms", () => {
  const grant = (atMs, token) => ({ atMs, step: "granted", token, key: "k", ttlMs: 100 });
  const step = (atMs, name, token) => ({ atMs, step: name, token });
  const publish = (atMs, token, more) => ({ atMs, step: "published", token, shared: true, tags: [], ...more });
  const fence = (atMs, kind, value) => ({ atMs, step: "invalidated", selector: { kind, value } });
  test.each([
    ["and another while it is live", [grant(99, "b")], ["G1"]],
    ["and another once it lapsed", [grant(100, "b")], []],
    ["and another though it was renewed", [step(50, "renewed", "a"), grant(120, "b")], ["G1"]],
    ["and revives it beside its successor", [grant(100, "b"), step(110, "renewed", "a")], ["G1"]],
    ["and another once it was dropped", [step(5, "dropped", "a"), grant(6, "b")], []],
    ["and another once it was fenced", [fence(5, "prefix", "k"), grant(6, "b")], []],
    ["and stores its value after it lapsed", [publish(500, "a")], []],
    ["and stores its value after a fence", [fence(5, "key", "k"), publish(6, "a")], ["G2"]],
    ["and refuses its value after a fence", [fence(5, "key", "k"), publish(6, "a", { shared: false })], []],
    ["and misses a tag given at the publish", [fence(5, "tag", "t"), publish(6, "a", { tags: ["t"] })], ["G2"]],
    ["and stores its value over its successor's", [grant(100, "b"), publish(110, "b"), publish(120, "a")], ["G2"]],
    ["and stores a value under no lease", [publish(6, "x")], ["G2"]],
  ])("%s", (_, transitions, expected) => {
    expect(broken({ transitions: [grant(0, "a"), ...transitions] })).toEqual(expected);
  });
});

describe("under a cache fault", () => {
  const failing = { error: "UNAVAILABLE" };
  const hung = read("a", 0, undefined, { endMs: undefined });
  const slow = { calls: [read("a", 0, undefined, { call: "get", endMs: 3000 })], longestGetMs: 2000 };
  const announcing = (degraded) => read("a", 0, "v0", { endMs: 21, degraded });
  const local = [0, 5].map((startMs) => computed("a", startMs, 20, `v${startMs}`, { source: "degraded" }));
  test.each([
    ["a read throws", { calls: [read("a", 0, undefined, failing)] }, ["G6"]],
    ["a read passes on its own failure", { calls: [read("a", 0, undefined, { error: "COMPUTE_FAILED" })] }, []],
    ["a plain set throws", { calls: [set("a", 0, 1, "v", failing)] }, ["G6"]],
    ["an invalidation throws", { calls: [invalidate("a", 0, 1, failing)] }, []],
    ["an invalidation throws a bug", { calls: [invalidate("a", 0, 1, { error: "TypeError" })] }, ["G6"]],
    ["a call returns nothing", { calls: [read("a", 0, undefined)] }, ["G6"]],
    ["a call hangs", { calls: [hung] }, ["G6"]],
    ["a call dies with its process", { calls: [hung], faults: [{ kind: "crash", ...span("a", 5) }] }, []],
    ["a get is slow", slow, ["G6"]],
    ["a get is slow in a paused process", { ...slow, faults: [{ kind: "pause", ...span("a", 5, 2900) }] }, []],
    ["a process computes and says so", { computations: [local[0]], calls: [announcing(true)] }, []],
    ["a process computes in silence", { computations: [local[0]], calls: [announcing(false)] }, ["G6"]],
    ["a process computes twice", { computations: local }, ["G6"]],
    ["it does so in two outages", { computations: local.map((each, connections) => ({ ...each, connections })) }, []],
    ["it does so after its own write", { computations: local, calls: [invalidate("a", 1, 2, failing)] }, []],
  ])("%s", (_, history, expected) => {
    expect(broken(history)).toEqual(expected);
  });
});

test.each([
  ["gets the next event", ["invalidation", "a", 6], []],
  ["is told of progress", ["progress", "a", 5], []],
  ["is reset", ["reset", "b", 0], []],
  ["misses an event", ["invalidation", "a", 7], ["watch"]],
  ["gets an event again", ["fingerprint", "a", 5], ["watch"]],
  ["progresses past an event", ["progress", "a", 6], ["watch"]],
  ["slips into another epoch", ["invalidation", "b", 6], ["watch"]],
])("a watcher at revision 5 %s", (_, next, expected) => {
  const steps = [["progress", "a", 5], next];
  const watchSteps = steps.map(([type, epoch, revision]) => ({ process: "w", type, epoch, revision }));
  expect(broken({ watchSteps })).toEqual(expected);
});
