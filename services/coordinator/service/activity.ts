import type { Logger } from "pino";
import { ErrorReason } from "../../../proto/gen/oncecache/v1/error_pb.js";
import type { Address, Hit } from "../core/commands.js";
import { CoordinatorError } from "../core/error.js";
import type { EngineObserver, EntryNews, EvictionCause } from "../core/observer.js";
import type { Rules } from "../core/rules.js";

/** Plain numbers, so that counting costs an addition. Metrics and stats read them when asked. */
export class Counters {
  readonly reads = { hit: 0, joined: 0, lease: 0, pending: 0, bypass: 0, miss: 0, error: 0 };
  readonly evictions = { budget: 0, quota: 0, bookkeeping: 0, protected: 0 };
  readonly failedDeliveries = { reported: 0, dropped: 0 };
  mirrorHits = 0;
  stores = 0;
  unstored = 0;
  expirations = 0;
  invalidations = 0;
  rescues = 0;
  takeovers = 0;
  fenced = 0;
  resets = 0;
  spentMs = 0;
  savedMs = 0;
}

/** What this coordinator has seen since it started: counted, and logged where the level asks for it. */
export class Activity implements EngineObserver {
  /** Past `maxNamespaces`, the rest share the counters of the empty name. */
  readonly namespaces = new Map<string, Counters>();
  readonly errors = new Map<ErrorReason, number>();
  readonly #debug: boolean;
  /** The occupancy that the engine last mentioned, for the lines about hits. */
  #usedBytes = 0;

  constructor(
    private readonly logger: Logger,
    private readonly rules: Rules,
  ) {
    this.#debug = logger.isLevelEnabled("debug");
  }

  of(namespace: string): Counters {
    const known = this.namespaces.get(namespace);
    if (known !== undefined) return known;
    if (namespace !== "" && this.namespaces.size >= this.rules.limits.maxNamespaces) return this.of("");
    const counters = new Counters();
    this.namespaces.set(namespace, counters);
    return counters;
  }

  /** Counts an error on its way to a caller, and hides the text of any that was not meant for one. */
  toCallerError(error: unknown): CoordinatorError {
    const known = error instanceof CoordinatorError;
    if (!known) this.logger.error({ err: error }, "internal error");
    const shown = known
      ? error
      : new CoordinatorError(ErrorReason.INTERNAL, "internal error; see the coordinator's log");
    this.errors.set(shown.reason, (this.errors.get(shown.reason) ?? 0) + 1);
    return shown;
  }

  hit({ namespace, key }: Address, hit: Hit): void {
    const counters = this.of(namespace);
    if (hit.joined) counters.reads.joined++;
    else counters.reads.hit++;
    counters.savedMs += hit.computeMs;
    if (!this.#debug) return;
    this.#log("debug", "hit", { namespace, key, sizeBytes: hit.value.length, usedBytes: this.#usedBytes });
  }

  stored(entry: EntryNews, computeMs: number): void {
    const counters = this.of(entry.namespace);
    counters.stores++;
    counters.spentMs += computeMs;
    this.#log("debug", "store", entry);
  }

  evicted(entry: EntryNews, cause: EvictionCause, wasProtected: boolean): void {
    this.of(entry.namespace).evictions[wasProtected ? "protected" : cause]++;
    this.#log("debug", wasProtected ? "eviction of a protected entry" : "eviction", entry);
  }

  expired(entry: EntryNews): void {
    this.of(entry.namespace).expirations++;
    this.#log("debug", "expiry", entry);
  }

  deliveryFailed(entry: EntryNews, how: "reported" | "dropped"): void {
    this.of(entry.namespace).failedDeliveries[how]++;
    this.#log("info", how === "reported" ? "failed delivery" : "failed delivery (no report)", entry);
  }

  rescued(entry: EntryNews): void {
    this.of(entry.namespace).rescues++;
    this.#log("debug", "retry rescued", entry);
  }

  takenOver(address: Address): void {
    this.of(address.namespace).takeovers++;
    this.logger.info(address, "lease taken over");
  }

  shredded(namespace: string, principal: string): void {
    this.of(namespace).invalidations++;
    this.logger.warn({ namespace, principal }, "namespace shredded");
  }

  #log(level: "debug" | "info", message: string, entry: EntryNews): void {
    this.#usedBytes = entry.usedBytes;
    if (level === "info" || this.#debug) this.logger[level]({ ...entry, budgetBytes: this.rules.budgetBytes }, message);
  }
}
