import { resolve } from "node:path";
import { MAX_WORKLOAD_BYTES, normalPath, pathProblem } from "../../../proto/contract/dataset.js";
import { choiceArgument, durationArgument, optionalText, optionsArgument, sizeArgument } from "../arguments.js";
import { invalid, kindOf } from "../error.js";
import type { DatasetSource, DiskMode } from "./api.js";

type Variables = Record<string, string | undefined>;

export interface DiskSettings {
  readonly dir: string;
  readonly maxBytes: number;
  /** Undefined: the policy's default. */
  readonly mode: DiskMode | undefined;
  /** Empty: a fresh pool. */
  readonly poolId: string;
  readonly spillBytes: number;
}

/** What the caller asks for, before the policy has its say. */
export interface DatasetSettings {
  readonly disk: DiskSettings | undefined;
  /** The environment names a pool, and nothing says where to look for it. */
  readonly strayPoolId: boolean;
  readonly source: DatasetSource | undefined;
  readonly memoryMaxBytes: number;
  readonly manifestTtlMs: number;
  readonly workload: string;
}

/** An option, else its variable, with the name that an error should give. An empty variable counts as unset. */
function either(name: string, option: unknown, variable: string, env: Variables): [name: string, value: unknown] {
  return option === undefined && env[variable] ? [variable, env[variable]] : [name, option];
}

function diskOf(option: unknown, env: Variables): DiskSettings | undefined {
  if (option === false || (option === undefined && !env.ONCECACHE_DIR)) return undefined;
  const disk = optionsArgument("disk", option, ["dir", "maxBytes", "mode", "poolId", "spillBytes"]);
  const dir = optionalText(...either("disk.dir", disk.dir, "ONCECACHE_DIR", env));
  if (dir === "") throw invalid("disk needs a folder: give disk.dir, or set ONCECACHE_DIR");
  const [sizeName, size] = either("disk.maxBytes", disk.maxBytes, "ONCECACHE_DISK_MAX_BYTES", env);
  const [modeName, mode] = either("disk.mode", disk.mode, "ONCECACHE_DISK_MODE", env);
  return {
    dir: resolve(dir),
    maxBytes: sizeArgument(sizeName, size ?? "50GB"),
    mode: mode === undefined ? undefined : choiceArgument<DiskMode>(modeName, mode, ["organic", "pinned", "bypass"]),
    poolId: optionalText(...either("disk.poolId", disk.poolId, "ONCECACHE_POOL_ID", env)).trim(),
    spillBytes: sizeArgument("disk.spillBytes", disk.spillBytes ?? "16MB"),
  };
}

function sourceOf(option: unknown): DatasetSource | undefined {
  if (option === undefined) return undefined;
  for (const method of ["list", "manifest", "readChunk"]) {
    if (typeof Object(option)[method] !== "function") throw invalid(`datasets.source needs a ${method} method`);
  }
  return option as DatasetSource;
}

export function datasetSettingsOf(disk: unknown, datasets: unknown, env: Variables): DatasetSettings {
  const given = optionsArgument("datasets", datasets, ["source", "memoryMaxBytes", "manifestTtl", "workload"]);
  const [ttlName, ttl] = either("datasets.manifestTtl", given.manifestTtl, "ONCECACHE_MANIFEST_TTL", env);
  const [workloadName, workloadOption] = either("datasets.workload", given.workload, "ONCECACHE_WORKLOAD", env);
  const workload = optionalText(workloadName, workloadOption);
  if (Buffer.byteLength(workload) > MAX_WORKLOAD_BYTES) {
    throw invalid(`${workloadName} must be at most ${MAX_WORKLOAD_BYTES} bytes`);
  }
  return {
    disk: diskOf(disk, env),
    strayPoolId: disk === undefined && !env.ONCECACHE_DIR && Boolean(env.ONCECACHE_POOL_ID),
    source: sourceOf(given.source),
    memoryMaxBytes: sizeArgument("datasets.memoryMaxBytes", given.memoryMaxBytes ?? "256MB"),
    manifestTtlMs: ttl === undefined ? Number.POSITIVE_INFINITY : durationArgument(ttlName, ttl),
    workload,
  };
}

export function pathArgument(path: unknown): string {
  if (typeof path !== "string") throw invalid(`path must be a string: got ${kindOf(path)}`);
  const problem = pathProblem(path);
  if (problem !== undefined) throw invalid(`path ${problem}`);
  return normalPath(path);
}

export function byteCountArgument(name: string, value: unknown, fallback: number): number {
  if (value === undefined) return fallback;
  if (Number.isSafeInteger(value) && (value as number) >= 0) return value as number;
  throw invalid(`${name} must be a whole number of bytes: got ${typeof value === "number" ? value : kindOf(value)}`);
}
