import type { Coordinator, CoordinatorOptions } from "./config/options.js";
import { start } from "./config/start.js";

export type { Coordinator, CoordinatorOptions };

/** Starts a coordinator in this process. Unlike `oncecache serve`, it ignores signals and `ONCECACHE_` variables. */
export async function startCoordinator(options: CoordinatorOptions = {}): Promise<Coordinator> {
  const { coordinator } = await start(options, { defaultLogLevel: "silent", nameOf: (key) => key });
  return coordinator;
}
