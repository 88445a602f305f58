import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { forTest, hasRedis, startCluster, startRedis } from "../../../../test/support/redis.js";
import { arbitraryCall, arbitraryRules, Player } from "./random-calls.suite.js";
import { memoryWorld, redisWorld } from "./worlds.suite.js";

const CALLS = 300;
/** For a longer search, set ONCECACHE_TEST_SEEDS. */
const SEEDS = Number(process.env.ONCECACHE_TEST_SEEDS ?? 6);

async function compare(url, seed, namespaces, calls) {
  const [rules] = fc.sample(arbitraryRules, { seed, numRuns: 1 });
  const worlds = await Promise.all([memoryWorld(rules), redisWorld(url, rules)]);
  const [memory, redis] = worlds.map((world) => new Player(world, namespaces));
  // Engines differ in which calls create a namespace.
  for (const { a } of worlds) for (const namespace of namespaces) await a.in(namespace).head();
  for (const [step, call] of fc.sample(arbitraryCall, { seed, numRuns: calls, unbiased: true }).entries()) {
    const where = `seed ${seed}, step ${step}: ${JSON.stringify({ call, rules })}`;
    expect(await redis.play(call), where).toEqual(await memory.play(call));
  }
  for (const { a, b } of worlds) await Promise.all([a.engine.close(), b.engine.close()]);
}

describe.skipIf(!hasRedis)("random calls get the same answers from Redis as from memory", () => {
  it("on one server", { timeout: SEEDS * 10_000 }, async () => {
    const { url } = await forTest(startRedis());
    for (let seed = 1; seed <= SEEDS; seed++) await compare(url, seed, ["one", "two", "three"], CALLS);
  });

  it("on a Cluster, where the budget is a namespace's", async () => {
    await compare((await forTest(startCluster())).url, 1, ["one"], 2 * CALLS);
  });
});
