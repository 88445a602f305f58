import type { ListKeysRequest, ShredRequest } from "../../../proto/gen/oncecache/v1/admin_pb.js";
import type { KeyPage, NamespaceUsage } from "../core/commands.js";
import { invalid, overLimit } from "../core/error.js";
import { Counters } from "./activity.js";
import type { Caller } from "./caller.js";
import { optionalText } from "./checks.js";
import type { ServiceContext } from "./context.js";
import { denied, requireCurrent } from "./gate.js";

const MAX_PAGE_SIZE = 1000;

export interface NamespaceStats {
  readonly namespace: string;
  readonly entries: number;
  readonly sizeBytes: number;
  readonly oldestAgeMs: number | undefined;
  readonly hits: number;
  readonly misses: number;
  readonly evictions: number;
  readonly usage: NamespaceUsage | undefined;
  readonly counters: Counters;
}

export interface Stats {
  readonly uptimeMs: number;
  readonly budgetBytes: number;
  /** Those the caller may read, by name. */
  readonly namespaces: readonly NamespaceStats[];
}

function statsOf(namespace: string, usage: NamespaceUsage | undefined, counters = new Counters()): NamespaceStats {
  const { reads, evictions } = counters;
  const tallies = usage === undefined ? [] : [usage.pending, usage.delivered, usage.protected];
  return {
    namespace,
    entries: tallies.reduce((sum, tally) => sum + tally.entries, 0),
    sizeBytes: tallies.reduce((sum, tally) => sum + tally.sizeBytes, 0),
    oldestAgeMs: usage?.oldestAgeMs,
    hits: reads.hit + reads.joined,
    misses: reads.miss + reads.lease + reads.pending + reads.bypass,
    evictions: evictions.budget + evictions.quota + evictions.bookkeeping + evictions.protected,
    usage,
    counters,
  };
}

/** Listings, stats and shredding, behind the same gate as the cache's operations. */
export class AdminService {
  constructor(private readonly context: ServiceContext) {}

  /** `next` is the page token. */
  async listKeys(caller: Caller, request: ListKeysRequest): Promise<KeyPage> {
    const { gate, engine, rules } = this.context;
    const { maxKeyBytes } = rules.limits;
    const namespace = gate.admit(caller, "read", request.namespace);
    if (request.pageSize > MAX_PAGE_SIZE) throw overLimit("pageSize", request.pageSize, MAX_PAGE_SIZE, "items");
    const prefix = optionalText("prefix", request.prefix, maxKeyBytes);
    const after = optionalText("pageToken", request.pageToken, maxKeyBytes);
    return engine.listKeys(namespace, prefix, after, request.pageSize || MAX_PAGE_SIZE);
  }

  async stats({ principal }: Caller): Promise<Stats> {
    const { engine, activity, clock, rules, startedAtMs } = this.context;
    requireCurrent(principal);
    const usages = new Map((await engine.usage()).map((usage) => [usage.namespace, usage]));
    const names = [...new Set([...usages.keys(), ...activity.namespaces.keys()])];
    return {
      uptimeMs: clock.now() - startedAtMs,
      budgetBytes: rules.budgetBytes,
      namespaces: names
        .filter((name) => name !== "" && principal.may("read", name))
        .sort()
        .map((name) => statsOf(name, usages.get(name), activity.namespaces.get(name))),
    };
  }

  async shred(caller: Caller, request: ShredRequest): Promise<{ removed: number; mark: string }> {
    const { gate, engine, activity } = this.context;
    requireCurrent(caller.principal);
    if (!caller.principal.admin) throw denied(caller.principal, "shred: that takes an admin");
    if (request.namespace === "") throw invalid("namespace", "is required");
    const namespace = gate.resolve(caller, request.namespace);
    const result = await engine.shred(namespace);
    activity.shredded(namespace, caller.principal.name);
    return result;
  }
}
