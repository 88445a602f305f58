import { Redis } from "ioredis";
import { pino } from "pino";
import { onTestFinished } from "vitest";
import { unobserved } from "../../services/coordinator/core/observer.js";
import { Driver } from "../../services/coordinator/engines/conformance/driver.suite.js";
import { rulesWith } from "../../services/coordinator/engines/conformance/worlds.suite.js";
import { openRedisEngine } from "../../services/coordinator/engines/redis/open.js";

/** What the keys of a cache that is not on a Cluster start with. */
export const BASE = "oncecache:{*}:";

/** An engine on Redis's own clock until the current test ends, as a Driver. `logged` holds its log records. */
export async function openEngine(url, rules = {}, script = undefined) {
  const logged = [];
  const logger = pino({ level: "info" }, { write: (line) => logged.push(JSON.parse(line)) });
  const engine = await openRedisEngine({ url, rules: rulesWith(rules), observer: unobserved, logger, script });
  onTestFinished(() => engine.close());
  return Object.assign(new Driver(engine), { logged });
}

/** A plain connection until the current test ends. */
export function clientOf(redis) {
  const client = new Redis(redis.url);
  onTestFinished(() => client.disconnect());
  return client;
}

export async function metaOf(redis) {
  return JSON.parse(await redis.call("hget", `${BASE}meta`, "state"));
}

export async function fill(cache, count, prefix, value, fields = {}) {
  for (let first = 0; first < count; first += 2000) {
    const keys = Array.from({ length: Math.min(2000, count - first) }, (_, i) => `${prefix}${first + i}`);
    await Promise.all(keys.map((key) => cache.set(key, value, fields)));
  }
}
