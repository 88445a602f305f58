import { State } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type { Claim } from "./claims.js";
import type { EntryFacts, NamespaceUsage } from "./commands.js";
import type { Entry } from "./entry.js";
import type { Namespace } from "./namespace.js";

export function entryFacts(entry: Entry, nowMs: number, protectionWindowMs: number): EntryFacts {
  const computation = entry.space.claims.computations.get(entry.key);
  const protectionMs = Math.max(0, entry.usedAtMs + protectionWindowMs - nowMs);
  return {
    key: entry.key,
    state: entry.state,
    sizeBytes: entry.sizeBytes,
    ...entry.labels,
    ttlMs: entry.ttlMs(nowMs),
    protectionMs: entry.state === State.PROTECTED ? protectionMs : undefined,
    ageMs: nowMs - entry.storedAtMs,
    pins: entry.pins?.size ?? 0,
    computing: computation?.live !== undefined,
    waiters: computation?.waiters.size ?? 0,
  };
}

export function leaseFacts({ computation, labels, grantedAtMs }: Claim, nowMs: number): EntryFacts {
  return {
    key: computation.key,
    state: State.PENDING,
    sizeBytes: 0,
    ...labels,
    ttlMs: Number.POSITIVE_INFINITY,
    protectionMs: undefined,
    ageMs: nowMs - grantedAtMs,
    pins: 0,
    computing: true,
    waiters: computation.waiters.size,
  };
}

export function usageOf(space: Namespace, nowMs: number): NamespaceUsage {
  const [oldest] = space.entries.values();
  return {
    namespace: space.name,
    pending: { ...space.pending },
    delivered: { ...space.delivered },
    protected: { ...space.protected },
    oldestAgeMs: oldest === undefined ? undefined : nowMs - oldest.storedAtMs,
    leases: space.claims.size - space.claims.dormant.size,
    waiters: space.claims.waiters,
    mirrors: space.mirrors.count,
    mirrorLagEvents: space.mirrors.lag(space.log.revision),
  };
}
