import type { Stats } from "../service/admin-service.js";

export interface StateStats {
  uptime: number;
  totalEntries: number;
  totalSize: number;
  hitRate: number;
  missRate: number;
  evictions: number;
  namespaces: Record<string, { entries: number; size: number; oldestEntry: number }>;
}

/** The totals cover the same namespaces as the list, so that they tell a tenant nothing of the others. */
export function stateStats({ uptimeMs, namespaces }: Stats): StateStats {
  const total = (field: "entries" | "sizeBytes" | "hits" | "misses" | "evictions"): number =>
    namespaces.reduce((sum, namespace) => sum + namespace[field], 0);
  const reads = total("hits") + total("misses");
  return {
    uptime: Math.round(uptimeMs),
    totalEntries: total("entries"),
    totalSize: total("sizeBytes"),
    hitRate: reads && total("hits") / reads,
    missRate: reads && total("misses") / reads,
    evictions: total("evictions"),
    namespaces: Object.fromEntries(
      namespaces
        .filter(({ entries }) => entries > 0)
        .map(({ namespace, entries, sizeBytes, oldestAgeMs = 0 }) => [
          namespace,
          { entries, size: sizeBytes, oldestEntry: Math.round(oldestAgeMs) },
        ]),
    ),
  };
}
