import { connect } from "oncecache";
import { describe, expect, it, onTestFinished } from "vitest";
import { check, describeViolation } from "../simulation/checker/check.js";
import { stubFor } from "../support/coordinator.js";
import { linkTo } from "../support/link.js";
import { eventually, forTest, hasRedis, startRedis } from "../support/redis.js";
import { startCoordinators, startMember, untilCalls } from "./fleet.js";
import { relayTo } from "./relay.js";

const PATIENT = { timeout: "20s" };
const BOUND_MS = 1000;
const BOUND_FLAGS = ["--staleness-bound", `${BOUND_MS}ms`];
const nowMs = () => Number(process.hrtime.bigint()) / 1e6;

function clientOf(url, options = {}) {
  const cache = connect({ url, codec: "text", mirror: false, ...PATIENT, ...options });
  onTestFinished(() => cache.close());
  return cache;
}

const coordinatorOf = (member, coordinators) =>
  coordinators.find(({ url }) => member.connections().at(-1).startsWith(url));

/** Four members under load on three coordinators. `during` records a fault, and `finish` checks the history. */
async function startLoad(redisUrl) {
  const coordinators = await startCoordinators(3, redisUrl, BOUND_FLAGS);
  const urls = coordinators.map(({ url }) => url);
  const members = await Promise.all(
    [0, 1, 2, 3].map((i) => startMember(`member${i}`, { url: [...urls.slice(i), ...urls.slice(0, i)], mirror: i > 0 })),
  );
  for (const [i, member] of members.entries()) await member.ask("startLoad", i + 1);
  await untilCalls(members, 60);
  const faults = [];
  return {
    coordinators,
    members,
    async during(kind, cause) {
      const startMs = nowMs();
      await cause();
      await untilCalls(members, 30);
      faults.push({ kind, startMs, endMs: nowMs() });
      await untilCalls(members, 30);
    },
    async finish() {
      const records = await Promise.all(members.map((member) => member.ask("stopLoad")));
      const [calls, computations] = ["calls", "computations"].map((kind) => records.flatMap((each) => each[kind]));
      const history = { stalenessBoundMs: BOUND_MS, calls, computations, faults, withoutMirror: ["member0"] };
      expect(check(history).map(describeViolation)).toEqual([]);
      expect(calls.filter((call) => call.waitForMirrors && !call.error).length).toBeGreaterThan(0);
      expect(computations.filter(({ source }) => source === "lease").length).toBeGreaterThan(12);
      return history;
    },
  };
}

describe.skipIf(!hasRedis)("a fleet on Redis", { timeout: 180_000 }, () => {
  it("computes a cold key once for 50 callers in each of 6 processes on 3 coordinators", async () => {
    const coordinators = await startCoordinators(3, (await forTest(startRedis())).url);
    const members = await Promise.all(
      [0, 1, 2, 3, 4, 5].map((i) => startMember(`member${i}`, { url: coordinators[i % 3].url, ...PATIENT })),
    );
    const rushes = Promise.all(members.map((member) => member.ask("rush", "cold", 50)));
    await eventually(async () => {
      const seen = await Promise.all(coordinators.map(({ url }) => stubFor(url).inspect({ key: "cold" })));
      expect(seen.reduce((sum, { entry }) => sum + entry.waiters, 0)).toBe(5);
    });
    const computing = () => members.filter(({ output }) => output.stdout.includes("computing"));
    await (await eventually(() => computing()[0] ?? Promise.reject(new Error("nobody computes")))).ask("finish");
    expect((await rushes).flat()).toEqual(Array(300).fill(`computed by ${computing()[0].name}`));
    const stats = await Promise.all(members.map((member) => member.ask("call", "stats")));
    expect(stats.reduce((sum, { computed }) => sum + computed, 0)).toBe(1);
  });

  it("keeps a PROTECTED entry through a restart of every coordinator", async () => {
    const { url } = await forTest(startRedis());
    const first = await startCoordinators(2, url);
    const handle = await clientOf(first[0].url).acquire("k");
    await handle.publish("value");
    await handle.release("failed");
    await eventually(async () => expect((await stubFor(first[1].url).inspect({ key: "k" })).entry.pins).toBe(0));
    await Promise.all([first[0].stop("SIGKILL"), first[1].stop("SIGTERM")]);

    const [second] = await startCoordinators(1, url);
    expect(await clientOf(second.url).acquire("k")).toMatchObject({ hit: true, state: "PROTECTED", value: "value" });
  });

  it("lets a client keep its mirror and publish its computation through another coordinator", async () => {
    const coordinators = await startCoordinators(2, (await forTest(startRedis())).url, ["--lease-ttl", "1m"]);
    const member = await startMember("member", { url: coordinators.map(({ url }) => url), ...PATIENT });
    for (const key of ["kept", "invalidated"]) {
      await member.ask("call", "set", key, "value");
      await member.ask("call", "get", key);
    }
    const rush = member.ask("rush", "slow", 1);
    await member.printed(/computing/);

    const doomed = coordinatorOf(member, coordinators);
    const observer = clientOf(coordinators.find((each) => each !== doomed).url);
    const joined = observer.getOrCompute("slow", () => "computed again");
    await eventually(async () => expect((await observer.inspect("slow")).waiters).toBe(1));
    doomed.child.kill("SIGSTOP");
    await observer.invalidate({ key: "invalidated" });
    await doomed.stop("SIGKILL");
    await eventually(() => expect(member.connections()).toHaveLength(2));
    await member.ask("finish");
    expect([await rush, await joined]).toEqual([["computed by member"], "computed by member"]);

    expect(await member.ask("call", "get", "invalidated")).toBeUndefined();
    const before = await member.ask("call", "stats");
    expect(await member.ask("call", "get", "kept")).toBe("value");
    expect(await member.ask("call", "stats")).toMatchObject({ resets: 0, mirrorHits: before.mirrorHits + 1 });
  });

  it("stops the mirrors of a coordinator that has lost Redis, which reports itself not ready and is left", async () => {
    const redis = await forTest(startRedis());
    const link = await linkTo(redis.url);
    const [[cutOff], [healthy]] = await Promise.all(
      [link, redis].map(({ url }) => startCoordinators(1, url, BOUND_FLAGS)),
    );
    const probe = async (path) => (await fetch(`${cutOff.url}/${path}`)).status;
    const reader = clientOf(cutOff.url, { mirror: {}, timeout: "1s" });
    const roamer = clientOf([cutOff.url, healthy.url]);
    await roamer.set("k", "old");
    await roamer.set("kept", "value");
    await eventually(async () => expect([await reader.get("k"), reader.stats().mirrorHits > 0]).toEqual(["old", true]));

    link.cut();
    await clientOf(healthy.url).invalidate({ key: "k" }, { waitForMirrors: true });
    expect(await reader.getOrCompute("k", () => "computed here")).toBe("computed here");
    await eventually(async () => expect([await probe("readyz"), await probe("healthz")]).toEqual([503, 200]));
    await eventually(async () => expect(await roamer.get("kept")).toBe("value"));
    link.restore();
    await eventually(async () => expect(await probe("readyz")).toBe(200));
  });

  it("fails no caller and breaks no guarantee when a coordinator is killed under load", async () => {
    const { coordinators, members, during, finish } = await startLoad((await forTest(startRedis())).url);
    const doomed = coordinatorOf(members[1], coordinators);
    await clientOf(doomed.url).set("steady", "value");
    await during("kill", () => doomed.stop("SIGKILL"));
    const { calls } = await finish();
    expect(calls.filter(({ call, error }) => error && ["get", "getOrCompute"].includes(call))).toEqual([]);
    expect(coordinatorOf(members[1], coordinators)).not.toBe(doomed);
    for (const member of members) {
      await eventually(async () => expect(await member.ask("call", "get", "steady")).toBe("value"));
    }
  });

  it("leaves a history that passes the checker through every fault", async () => {
    const redis = await forTest(startRedis());
    const relay = await relayTo(redis);
    const { coordinators, members, during, finish } = await startLoad(relay.url);
    await during("script flush", () => redis.call("script", "flush"));
    await during("lost reply", async () => {
      relay.loseReplyTo('"op":"publish"');
      await eventually(() => expect(relay.lostReplies).toBeGreaterThan(0));
    });
    await redis.call("save");
    await during("silent subscribers", async () => {
      relay.silence(true);
      await eventually(() => expect(relay.hearingSubscribers()).toBe(3));
    });
    await during("kill", () => coordinatorOf(members[1], coordinators).stop("SIGKILL"));
    await during("restart of every coordinator", async () => {
      await Promise.all(coordinators.map((coordinator) => coordinator.stop("SIGKILL")));
      await startCoordinators(1, relay.url, [...BOUND_FLAGS, "--listen", new URL(coordinators[0].url).host]);
      for (const member of members) await eventually(() => member.ask("call", "invalidate", { key: "unused" }));
    });
    await during("old snapshot", async () => {
      await redis.kill();
      await untilCalls(members, 10);
      await redis.revive();
      await eventually(() => members[2].ask("call", "invalidate", { key: "unused" }));
    });
    await during("flush", () => redis.call("flushall"));
    for (const member of members.slice(1)) {
      await eventually(async () => expect((await member.ask("call", "stats")).resets).toBeGreaterThan(0));
    }
    await finish();
  });
});
