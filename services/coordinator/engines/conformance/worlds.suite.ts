// A world is one cache with two coordinators, `a` and `b`, a clock that the test moves, and what its observers heard.
import { randomUUID } from "node:crypto";
import { pino } from "pino";
import { onTestFinished } from "vitest";
import { FakeClock } from "../../../../test/support/fake-clock.js";
import { unobserved } from "../../core/observer.js";
import { DEFAULT_RULES } from "../../settings.js";
import { MemoryEngine } from "../memory/memory-engine.js";
import { openRedisEngine } from "../redis/open.js";
import { readScriptSource, Script } from "../redis/script.js";
import { Driver } from "./driver.suite.js";

export function rulesWith({ limits = {}, ...rules } = {}) {
  return { ...DEFAULT_RULES, ...rules, limits: { ...DEFAULT_RULES.limits, ...limits } };
}

function recordingObserver() {
  const news = [];
  const record = (kind) => [kind, (entry, ...details) => news.push({ kind, ...entry, details })];
  const heard = (kind) => news.filter((item) => item.kind === kind);
  return { news, heard, observer: Object.fromEntries(Object.keys(unobserved).map(record)) };
}

/** Both coordinators are the same one. */
export async function memoryWorld(rules) {
  const { observer, ...recorded } = recordingObserver();
  const clock = new FakeClock();
  const engine = new MemoryEngine({ rules: rulesWith(rules), observer, clock });
  onTestFinished(() => engine.close());
  const settle = async () => void (await new Promise(setImmediate));
  const advance = (ms) => clock.advance(ms).then(settle);
  return { a: new Driver(engine), b: new Driver(engine), advance, settle, ...recorded };
}

const TIME_FROM_LAST_ARGUMENT = `local server_call = redis.call
local redis = { pcall = redis.pcall, error_reply = redis.error_reply }
function redis.call(command, ...)
  if command == 'TIME' then return { '0', ARGV[#ARGV] } end
  return server_call(command, ...)
end
`;

/** The production script, with a test's time where Redis's TIME would be. */
class TimedScript extends Script {
  nowMs = Date.UTC(2030, 0, 1);

  constructor() {
    super(TIME_FROM_LAST_ARGUMENT + readScriptSource());
  }

  run(connection, key, args) {
    return super.run(connection, key, [...args, String(this.nowMs * 1000)]);
  }
}

/** Each world has a prefix of its own, so one server can hold many. */
export async function redisWorld(serverUrl, rules, prefix = `${randomUUID()}:`) {
  const { observer, ...recorded } = recordingObserver();
  const script = new TimedScript();
  const url = `${serverUrl}?prefix=${prefix}`;
  const options = { url, rules: rulesWith(rules), observer, logger: pino({ level: "silent" }), script };
  const engines = await Promise.all([openRedisEngine(options), openRedisEngine(options)]);
  onTestFinished(() => Promise.all(engines.map((engine) => engine.close())));
  // Counting sweeps first, and each call is answered after those before it.
  const settle = async () => {
    for (const engine of engines) await engine.usage();
  };
  const advance = async (ms) => {
    await settle();
    script.nowMs += ms;
    await engines[0].usage();
    for (const engine of engines) engine.wakeWaiting();
    await settle();
  };
  return { a: new Driver(engines[0]), b: new Driver(engines[1]), advance, settle, prefix, ...recorded };
}
