import { pino } from "pino";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { unobserved } from "../../services/coordinator/core/observer.js";
import { Driver } from "../../services/coordinator/engines/conformance/driver.suite.js";
import { rulesWith } from "../../services/coordinator/engines/conformance/worlds.suite.js";
import { Sender } from "../../services/coordinator/engines/redis/courier.js";
import { Connections } from "../../services/coordinator/engines/redis/network/connection.js";
import { directoryOf } from "../../services/coordinator/engines/redis/network/directory.js";
import { parseTarget } from "../../services/coordinator/engines/redis/network/target.js";
import { RedisEngine } from "../../services/coordinator/engines/redis/redis-engine.js";
import { readScriptSource, Script } from "../../services/coordinator/engines/redis/script.js";
import { forTest, hasRedis, startRedis } from "../support/redis.js";
import { BASE } from "./engines.js";

/** Engines that keep a store for each namespace, as on Cluster, but on one server and with sweeps that the test times. */
async function shardedFleet() {
  const redis = await forTest(startRedis());
  vi.useFakeTimers({ toFake: ["setInterval"] });
  onTestFinished(() => vi.useRealTimers());
  const target = parseTarget(redis.url);
  const rules = rulesWith();
  const script = new Script(readScriptSource());
  const run = vi.spyOn(script, "run");

  const join = async () => {
    const sender = new Sender(directoryOf(target), new Connections(target), script, "notices:", rules);
    const sharded = { ...target, topology: "cluster" };
    const engine = new RedisEngine(sharded, sender, rules, unobserved, pino({ level: "silent" }));
    onTestFinished(() => engine.close());
    await engine.start();
    return new Driver(engine);
  };
  /** Returns the roster once the calls that fell due have been answered. */
  const advance = async (ms) => {
    vi.advanceTimersByTime(ms);
    for (let calls = -1; calls < run.mock.calls.length; ) {
      calls = run.mock.calls.length;
      await Promise.all(run.mock.results.map((result) => result.value));
      await redis.call("ping");
    }
    return redis.call("smembers", `${BASE}roster`);
  };
  return { redis, join, advance };
}

describe.skipIf(!hasRedis)("the roster", () => {
  it("loses an erased store for good, though a coordinator heard of it just before", async () => {
    const { redis, join, advance } = await shardedFleet();
    await redis.call("sadd", `${BASE}roster`, "unused");
    await join();
    await advance(1500);
    await join();
    const rosters = [];
    for (let i = 0; i < 16; i++) rosters.push(await advance(500));
    expect(rosters.slice(8).flat()).toEqual([]);
  });

  it("regains a store in use from a coordinator that has only heard of it", async () => {
    const { redis, join, advance } = await shardedFleet();
    const writer = await join();
    await writer.set("k", "value");
    await advance(0);
    await writer.engine.close();
    await join();
    await redis.call("del", `${BASE}roster`);
    await advance(1000);
    expect(await advance(1000)).toEqual([writer.namespace]);
  });
});
