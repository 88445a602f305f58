import { ChurningMap } from "../../../proto/contract/churning-map.js";
import { SelectorIndex } from "../../../proto/contract/selector-index.js";
import { State } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import { Claims } from "./claims.js";
import type { Quota } from "./commands.js";
import { type Entry, type Pin, UseOrder } from "./entry.js";
import { EventLog } from "./event-log.js";
import { Mirrors } from "./mirrors.js";
import type { Surroundings } from "./surroundings.js";

export const NO_QUOTA: Quota = { maxEntries: Number.POSITIVE_INFINITY, maxBytes: Number.POSITIVE_INFINITY };

export class Count {
  entries = 0;
  sizeBytes = 0;

  add(entry: Entry, sign: 1 | -1): void {
    this.entries += sign;
    this.sizeBytes += sign * entry.sizeBytes;
  }
}

/** One namespace's state. The store, the leases and the cache change it; it holds no rules of its own. */
export class Namespace {
  /** In the order they were stored. */
  readonly entries = new Map<string, Entry>();
  readonly index = new SelectorIndex();
  readonly deliveredOrder = new UseOrder();
  /** Every use restarts the window, so this is also the order in which windows end. */
  readonly protectedOrder = new UseOrder();
  readonly pins = new ChurningMap<string, Pin>();
  readonly claims = new Claims();
  readonly fingerprints = new Map<string, string>();
  readonly followers = new Set<() => void>();
  readonly log: EventLog;
  readonly mirrors: Mirrors;

  readonly pending = new Count();
  readonly delivered = new Count();
  readonly protected = new Count();
  readonly pinned = new Count();
  sizeBytes = 0;
  bookkeepingBytes = 0;

  constructor(
    readonly name: string,
    public quota: Quota,
    world: Surroundings,
  ) {
    this.log = new EventLog(world.token());
    this.mirrors = new Mirrors(world);
  }

  get overQuota(): boolean {
    return this.sizeBytes > this.quota.maxBytes || this.entries.size > this.quota.maxEntries;
  }

  /** Nothing but its log would be lost with it, and a cursor into that log then gets a reset. */
  get idle(): boolean {
    return (
      this.entries.size + this.claims.size + this.fingerprints.size + this.followers.size === 0 && this.mirrors.idle
    );
  }

  fingerprintOf(subject: string): string {
    return subject === "" ? "" : (this.fingerprints.get(subject) ?? "");
  }

  countOf({ state }: Entry): Count {
    if (state === State.DELIVERED) return this.delivered;
    return state === State.PROTECTED ? this.protected : this.pending;
  }

  orderOf({ state }: Entry): UseOrder {
    return state === State.PROTECTED ? this.protectedOrder : this.deliveredOrder;
  }
}
