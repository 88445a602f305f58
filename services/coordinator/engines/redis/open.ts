import type { Logger } from "pino";
import type { EngineObserver } from "../../core/observer.js";
import type { Rules } from "../../core/rules.js";
import { Courier, Sender } from "./courier.js";
import { Connections } from "./network/connection.js";
import { directoryOf } from "./network/directory.js";
import { parseTarget } from "./network/target.js";
import { RedisEngine } from "./redis-engine.js";
import { readScriptSource, Script } from "./script.js";
import { metaKeyOf } from "./stores.js";

const OLDEST_MAJOR_VERSION = 7;

export interface RedisEngineOptions {
  readonly url: string;
  readonly rules: Rules;
  readonly observer: EngineObserver;
  readonly logger: Logger;
  /** Tests pass one that reads their clock. */
  readonly script?: Script;
}

async function checkServer(
  sender: Sender,
  master: string,
  sharded: boolean,
  options: RedisEngineOptions,
): Promise<void> {
  const answer = await sender.connections
    .to(master)
    .call("info", [])
    .catch((error: Error) => Promise.reject(new Error(`${master}: ${error.message}`)));
  const field = (name: string): string => new RegExp(`^${name}:(.*)$`, "m").exec(String(answer))?.[1] ?? "";
  if (Number.parseInt(field("redis_version"), 10) < OLDEST_MAJOR_VERSION) {
    throw new Error(`${master} runs Redis ${field("redis_version")}; ${OLDEST_MAJOR_VERSION}.0 or later is needed`);
  }
  const mode = field("(?:redis|server)_mode");
  if (mode === "sentinel" || (mode === "cluster" && !sharded)) {
    throw new Error(`${master} runs in ${mode} mode, which needs a redis+${mode}:// URL`);
  }

  const { logger, rules } = options;
  const policy = field("maxmemory_policy");
  if (policy.startsWith("allkeys")) {
    logger.warn(
      { master, policy },
      "this maxmemory-policy lets Redis evict bookkeeping, which empties the cache; use noeviction or volatile-lru",
    );
  }
  const maxmemoryBytes = Number(field("maxmemory"));
  if (maxmemoryBytes > 0 && maxmemoryBytes <= rules.budgetBytes) {
    logger.warn({ master, maxmemoryBytes, budgetBytes: rules.budgetBytes }, "Redis's maxmemory cannot hold the budget");
  }
}

/** Rejects with a one-line cause that never holds a password. */
export async function openRedisEngine(options: RedisEngineOptions): Promise<RedisEngine> {
  const { url, rules, observer, logger, script = new Script(readScriptSource()) } = options;
  const target = parseTarget(url);
  // Channels are shared by all databases.
  const channels = `${target.prefix}${target.db}:notices:`;
  const sender = new Sender(directoryOf(target), new Connections(target), script, channels, rules);
  const engine = new RedisEngine(target, sender, rules, observer, logger);
  try {
    const courier = new Courier(sender, metaKeyOf(target.prefix, ""));
    await sender.directory.start(courier.slot);
    await checkServer(sender, sender.directory.masterOf(courier.slot), target.topology === "cluster", options);
    // An empty batch, sent once: it meets a missing permission or another layout, and fails with Redis's own words.
    await courier.deliver([], [], false);
    await engine.start();
    return engine;
  } catch (error) {
    await engine.close();
    throw new Error(`cannot use Redis: ${(error as Error).message}`);
  }
}
