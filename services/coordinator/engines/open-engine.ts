import type { EngineObserver } from "../core/observer.js";
import type { Settings } from "../settings.js";
import type { Engine } from "./engine.js";
import { MemoryEngine } from "./memory/memory-engine.js";
import { ShredMarks } from "./memory/shred-marks.js";

export async function openEngine(settings: Settings, observer: EngineObserver): Promise<Engine> {
  const { rules, redisUrl, dataDir, logger } = settings;
  if (redisUrl !== undefined) {
    const { openRedisEngine } = await import("./redis/open.js");
    return openRedisEngine({ url: redisUrl, rules, observer, logger });
  }
  const shredMarks = dataDir === undefined ? undefined : await ShredMarks.open(dataDir);
  return new MemoryEngine({ rules, observer, shredMarks });
}
