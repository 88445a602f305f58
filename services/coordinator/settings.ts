import type { Logger } from "pino";
import type { Access } from "./access/access.js";
import type { Quota } from "./core/commands.js";
import { DEFAULT_LIMITS } from "./core/limits.js";
import type { Rules } from "./core/rules.js";
import type { DatasetSettings } from "./datasets/dataset-settings.js";

export const DEFAULT_RULES: Rules = {
  budgetBytes: 1e9,
  protectionWindowMs: 2 * 3_600_000,
  leaseTtlMs: 10_000,
  pinTtlMs: 5 * 60_000,
  stalenessBoundMs: 5000,
  limits: DEFAULT_LIMITS,
};

/** PEM contents. With `clientCa`, every connection needs a certificate that it signed. */
export interface TlsSettings {
  readonly cert: string | Buffer;
  readonly key: string | Buffer;
  readonly clientCa: string | Buffer | undefined;
}

/** Everything a coordinator starts from, already parsed and checked. */
export interface Settings {
  readonly host: string;
  readonly port: number;
  readonly rules: Rules;
  readonly quotas: ReadonlyMap<string, Quota>;
  /** Asked at each call, so that a reload takes effect. */
  readonly datasets: () => DatasetSettings;
  readonly access: Access;
  readonly logger: Logger;
  readonly tls: TlsSettings | undefined;
  /** Undefined: the memory engine. */
  readonly redisUrl: string | undefined;
  /** Where the memory engine keeps shred marks. Undefined: they last as long as the process. */
  readonly dataDir: string | undefined;
}
