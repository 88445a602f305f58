import { create, fromJson, type JsonValue } from "@bufbuild/protobuf";
import { LRUCache } from "lru-cache";
import { toDuration, toMs } from "../../../proto/contract/duration.js";
import { CacheMode, type CachePolicy, CachePolicySchema } from "../../../proto/gen/oncecache/v1/policy_pb.js";
import type { DiskLimits } from "../disk/disk-tier.js";
import type { DiskMode } from "./api.js";
import type { DatasetSettings } from "./options.js";

const WIRE_MODES = { organic: CacheMode.ORGANIC, pinned: CacheMode.PINNED, bypass: CacheMode.BYPASS } as const;

/** For a client that can reach no policy and has never known one. */
export const FALLBACK_POLICY: CachePolicy = create(CachePolicySchema, {
  enabled: true,
  allowedModes: [CacheMode.ORGANIC, CacheMode.BYPASS],
  defaultMode: CacheMode.ORGANIC,
  maxBytesPerProcess: 10_000_000_000n,
  manifestTtl: toDuration(5000),
  longestDisconnect: toDuration(300_000),
  healthInterval: toDuration(30_000),
  staging: true,
});

/** What this process was last told, for a later client that finds no coordinator. */
export const lastKnownPolicies = new LRUCache<string, CachePolicy>({ max: 256 });

/** The caller's settings, clamped to a policy. */
export interface Rules extends DiskLimits {
  readonly mode: DiskMode;
  readonly manifestTtlMs: number;
  readonly longestDisconnectMs: number;
  readonly healthIntervalMs: number;
  readonly staging: boolean;
}

function modeOf(wanted: DiskMode | undefined, policy: CachePolicy): DiskMode {
  if (!policy.enabled) return "bypass";
  if (wanted !== undefined && policy.allowedModes.includes(WIRE_MODES[wanted])) return wanted;
  // A default that is newer than this client is one it cannot honour.
  return (["organic", "pinned"] as const).find((mode) => WIRE_MODES[mode] === policy.defaultMode) ?? "bypass";
}

export function rulesOf({ disk, manifestTtlMs }: DatasetSettings, policy: CachePolicy): Rules {
  return {
    mode: modeOf(disk?.mode, policy),
    maxBytes: Math.min(disk?.maxBytes ?? 0, Number(policy.maxBytesPerProcess ?? Number.POSITIVE_INFINITY)),
    maxNodeBytes: Number(policy.maxBytesPerNode ?? Number.POSITIVE_INFINITY),
    manifestTtlMs: Math.min(manifestTtlMs, toMs(policy.manifestTtl)),
    longestDisconnectMs: toMs(policy.longestDisconnect) || toMs(FALLBACK_POLICY.longestDisconnect),
    healthIntervalMs: toMs(policy.healthInterval) || toMs(FALLBACK_POLICY.healthInterval),
    staging: policy.enabled && policy.staging,
  };
}

/** The policy that a pool's creator wrote down, if it did and that can be read. */
export function policyFromJson(json: unknown): CachePolicy | undefined {
  try {
    return fromJson(CachePolicySchema, json as JsonValue, { ignoreUnknownFields: true });
  } catch {
    return undefined;
  }
}
