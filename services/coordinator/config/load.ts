import { dirname } from "node:path";
import { z } from "zod";
import { formatSize } from "../../../proto/contract/units.js";
import type { AccessRules } from "../access/roster.js";
import type { Quota } from "../core/commands.js";
import type { Rules } from "../core/rules.js";
import { type DatasetSettings, NO_DATASETS } from "../datasets/dataset-settings.js";
import { DEFAULT_RULES, type Settings } from "../settings.js";
import { isLoopback } from "./address.js";
import { readConfigFile } from "./config-file.js";
import { text } from "./fields.js";
import type { CoordinatorOptions, LogLevel } from "./options.js";
import { ConfigError, keyName, type Problem, parseOrReport } from "./problems.js";
import { type Layer, layerSchema } from "./schema.js";
import { readTlsFiles } from "./tls-files.js";

/** The options and the file taken together. */
export interface Configuration {
  /** What only a restart changes. */
  readonly fixed: Omit<Settings, "access" | "logger" | "quotas" | "datasets">;
  readonly logLevel: LogLevel | undefined;
  readonly insecure: boolean;
  readonly accessRules: AccessRules;
  readonly quotas: ReadonlyMap<string, Quota>;
  readonly datasets: DatasetSettings;
  /** Allowed, but probably not what was meant. */
  readonly warnings: readonly string[];
}

/** What the user calls an option: its key, its flag or its variable. */
export type NameOf = (key: string) => string;

function given<T extends object>(layer: T): T {
  return Object.fromEntries(Object.entries(layer).filter(([, value]) => value !== undefined)) as T;
}

function mergeLayers({ config, ...options }: CoordinatorOptions, nameOf: NameOf): Layer {
  const report = (problems: Problem[]): string[] =>
    problems.map(({ path: [key, ...rest], text }) => `${keyName([nameOf(String(key)), ...rest])} ${text}`);
  parseOrReport(z.object({ config: text.optional() }), { config }, report);
  const above = parseOrReport(layerSchema({ folder: ".", isFile: false }), given(options), report);
  if (config === undefined) return { ...above, limits: given(above.limits ?? {}) };
  const below = readConfigFile(config, layerSchema({ folder: dirname(config), isFile: true }));
  return { ...below, ...above, limits: { ...below.limits, ...given(above.limits ?? {}) } };
}

function rulesOf(layer: Layer): Rules {
  return {
    budgetBytes: layer.cacheSize ?? DEFAULT_RULES.budgetBytes,
    protectionWindowMs: layer.protectionWindow ?? DEFAULT_RULES.protectionWindowMs,
    leaseTtlMs: layer.leaseTtl ?? DEFAULT_RULES.leaseTtlMs,
    pinTtlMs: layer.pinTtl ?? DEFAULT_RULES.pinTtlMs,
    stalenessBoundMs: layer.stalenessBound ?? DEFAULT_RULES.stalenessBoundMs,
    limits: { ...DEFAULT_RULES.limits, ...layer.limits },
  };
}

function warningsOf(layer: Layer, host: string, budgetBytes: number): string[] {
  const warnings: string[] = [];
  const promisedBytes = [...(layer.namespaces?.values() ?? [])].reduce((sum, { maxBytes = 0 }) => sum + maxBytes, 0);
  if (promisedBytes > budgetBytes) {
    const sizes = `add up to ${formatSize(promisedBytes)}, more than the cache size of ${formatSize(budgetBytes)}`;
    warnings.push(`the byte quotas ${sizes}, so one namespace can evict another's entries`);
  }
  if (isLoopback(host) || layer.tlsClientCa !== undefined) return warnings;
  if (!layer.principals?.size) warnings.push(`anybody who can reach ${host} may do everything`);
  else if (layer.anonymous !== undefined) warnings.push(`anybody who can reach ${host} may act as ${layer.anonymous}`);
  else if (layer.tlsCert === undefined) warnings.push("without TLS, tokens cross the network in the clear");
  return warnings;
}

/** Reads and checks everything that a start or a reload needs, and changes nothing. Throws a ConfigError. */
export function loadConfiguration(options: CoordinatorOptions, nameOf: NameOf): Configuration {
  const layer = mergeLayers(options, nameOf);
  const { host, port } = layer.listen ?? { host: "127.0.0.1", port: 7777 };
  const rules = rulesOf(layer);
  const tls = readTlsFiles(layer, nameOf);
  const quotas = new Map<string, Quota>();
  const opsPerMinute = new Map<string, number>();
  const sources = new Map<string, string>();
  for (const [name, namespace] of layer.namespaces ?? []) {
    const { maxEntries = Infinity, maxBytes = Infinity } = namespace;
    if (Math.min(maxEntries, maxBytes) < Infinity) quotas.set(name, { maxEntries, maxBytes });
    if (namespace.opsPerMinute !== undefined) opsPerMinute.set(name, namespace.opsPerMinute);
    if (namespace.source !== undefined) sources.set(name, namespace.source);
  }
  return {
    fixed: { host, port, rules, tls, redisUrl: layer.redis, dataDir: layer.dataDir },
    logLevel: layer.logLevel,
    insecure: layer.insecure ?? false,
    accessRules: {
      principals: layer.principals,
      anonymous: layer.anonymous,
      scrapeToken: layer.metrics,
      allowedHosts: layer.allowedHosts ?? [],
      opsPerMinute,
    },
    quotas,
    datasets: { sources, policies: layer.policy ?? NO_DATASETS.policies },
    warnings: warningsOf(layer, host, rules.budgetBytes),
  };
}

/** Refuses to offer an open coordinator to the network by accident. */
export function checkExposure({ fixed: { host }, accessRules, insecure }: Configuration, nameOf: NameOf): void {
  if (accessRules.principals?.size || insecure || isLoopback(host)) return;
  const remedy = `configure principals, or set ${nameOf("insecure")}`;
  throw new ConfigError(`refusing to listen on ${host} with no principals, as anybody could call: ${remedy}`);
}
