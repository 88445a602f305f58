import type { Cache } from "oncecache";
import type { Logger } from "pino";
import type { Route } from "./config/schema.js";
import type { Settings } from "./config/settings.js";
import type { FingerprintPoll } from "./fingerprint-poll.js";
import type { BufferBudget } from "./http/buffering.js";
import type { Metrics } from "./metrics.js";
import type { Upstream } from "./upstream.js";

/** What all the requests of one proxy share. */
export interface Context {
  readonly settings: Settings;
  readonly cache: Cache<Uint8Array>;
  readonly upstream: Upstream;
  readonly logger: Logger;
  readonly metrics: Metrics;
  readonly budget: BufferBudget;
  readonly polls: ReadonlyMap<Route, FingerprintPoll>;
  /** The last Vary list seen on each route. */
  readonly varyHints: Map<Route, readonly string[]>;
}
