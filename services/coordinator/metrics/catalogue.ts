import { VERSION } from "../../../proto/contract/version.js";
import { ErrorReason } from "../../../proto/gen/oncecache/v1/error_pb.js";
import type { NamespaceUsage } from "../core/commands.js";
import type { Counters } from "../service/activity.js";
import type { ServiceContext } from "../service/context.js";

/** What one scrape reads. `usage` is empty while the engine is out of reach. */
export interface Snapshot {
  readonly context: ServiceContext;
  readonly usage: readonly NamespaceUsage[];
}

type Sample = readonly [labels: Record<string, string>, value: number];

/** A counter if its name ends in `_total`, else a gauge. Names and labels are public: docs/monitoring.md lists them. */
export interface MetricDefinition {
  readonly name: string;
  readonly help: string;
  readonly labelNames: readonly string[];
  samples(snapshot: Snapshot): Sample[];
}

type Reading = number | Record<string, number>;

function perNamespace<Source>(sources: (snapshot: Snapshot) => Iterable<readonly [string, Source]>) {
  return (name: string, help: string, read: (source: Source) => Reading, label?: string): MetricDefinition => ({
    name,
    help,
    labelNames: label === undefined ? ["namespace"] : ["namespace", label],
    samples: (snapshot) =>
      [...sources(snapshot)].flatMap(([namespace, source]): Sample[] => {
        const reading = read(source);
        if (typeof reading === "number") return [[{ namespace }, reading]];
        return Object.entries(reading).map(([kind, value]) => [{ namespace, [label as string]: kind }, value]);
      }),
  });
}

const counted = perNamespace<Counters>(({ context }) => context.activity.namespaces);
const measured = perNamespace<NamespaceUsage>(({ usage }) => usage.map((space) => [space.namespace, space]));

function single(name: string, help: string, read: (context: ServiceContext) => number): MetricDefinition {
  return { name, help, labelNames: [], samples: ({ context }) => [[{}, read(context)]] };
}

function byState(usage: NamespaceUsage, field: "entries" | "sizeBytes"): Reading {
  return { pending: usage.pending[field], delivered: usage.delivered[field], protected: usage.protected[field] };
}

const REFUSALS = [
  ErrorReason.INVALID_ARGUMENT,
  ErrorReason.LIMIT_EXCEEDED,
  ErrorReason.UNAUTHENTICATED,
  ErrorReason.PERMISSION_DENIED,
  ErrorReason.RATE_LIMITED,
  ErrorReason.OVERLOADED,
  ErrorReason.LEASES_ABANDONED,
  ErrorReason.UNAVAILABLE,
  ErrorReason.INTERNAL,
];

function cpuSeconds(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}

export const CATALOGUE: readonly MetricDefinition[] = [
  counted("oncecache_requests_total", "Acquires and Gets, by how they were answered.", (c) => c.reads, "outcome"),
  counted("oncecache_mirror_hits_total", "Reads that clients report their mirrors answered.", (c) => c.mirrorHits),
  counted("oncecache_stores_total", "Values stored by Publish or Set.", (c) => c.stores),
  counted("oncecache_unstored_total", "Values that the budget or a quota had no room for.", (c) => c.unstored),
  counted("oncecache_evictions_total", "Entries removed to make room.", (c) => c.evictions, "cause"),
  counted("oncecache_expirations_total", "Entries freed at the end of their TTL.", (c) => c.expirations),
  counted("oncecache_invalidations_total", "Invalidations, fingerprint changes and shreds.", (c) => c.invalidations),
  counted("oncecache_failed_deliveries_total", "Deliveries that failed.", (c) => c.failedDeliveries, "cause"),
  counted("oncecache_rescued_retries_total", "PROTECTED entries that were delivered later.", (c) => c.rescues),
  counted("oncecache_takeovers_total", "Leases passed to a waiter because the holder vanished.", (c) => c.takeovers),
  counted("oncecache_fenced_publishes_total", "Results that were out of date when published.", (c) => c.fenced),
  counted("oncecache_resets_total", "Resets sent to mirrors and watchers.", (c) => c.resets),
  counted("oncecache_compute_spent_seconds_total", "Time spent computing stored values.", (c) => c.spentMs / 1000),
  counted("oncecache_compute_saved_seconds_total", "Compute time that hits spared.", (c) => c.savedMs / 1000),
  measured("oncecache_entries", "Entries. Shared on Redis.", (u) => byState(u, "entries"), "state"),
  measured("oncecache_entry_bytes", "Bytes of values. Shared on Redis.", (u) => byState(u, "sizeBytes"), "state"),
  measured("oncecache_leases", "Computations under way. Shared on Redis.", (u) => u.leases),
  measured("oncecache_waiters", "Callers waiting for a computation.", (u) => u.waiters),
  measured("oncecache_mirrors", "Mirrors that may be serving. Shared on Redis.", (u) => u.mirrors),
  measured(
    "oncecache_mirror_lag_events",
    "Events that the furthest-behind mirror has not acknowledged. Shared on Redis.",
    (u) => u.mirrorLagEvents,
  ),
  single("oncecache_budget_bytes", "The byte budget. Shared on Redis.", ({ rules }) => rules.budgetBytes),
  single("oncecache_engine_up", "1 while the engine can be reached.", ({ engine }) => Number(engine.ready)),
  single("oncecache_streams", "Open Exchange and Watch streams.", ({ streams }) => streams.size),
  single(
    "oncecache_in_flight_bytes",
    "Values and bodies on their way in or out.",
    ({ inFlight }) => inFlight.sizeBytes,
  ),
  single("oncecache_resident_memory_bytes", "The process's resident memory.", () => process.memoryUsage.rss()),
  single("oncecache_cpu_seconds_total", "The process's user and system CPU time.", cpuSeconds),
  {
    name: "oncecache_refusals_total",
    help: "Calls and streams that ended in an error, by its reason.",
    labelNames: ["reason"],
    samples: ({ context }) =>
      REFUSALS.map((reason) => [
        { reason: ErrorReason[reason].toLowerCase() },
        context.activity.errors.get(reason) ?? 0,
      ]),
  },
  {
    name: "oncecache_build_info",
    help: "Always 1; the labels name the release and the engine.",
    labelNames: ["version", "engine"],
    samples: ({ context }) => [[{ version: VERSION, engine: context.engine.name }, 1]],
  },
];
