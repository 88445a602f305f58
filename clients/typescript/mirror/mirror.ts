import type { Clock } from "../../../proto/contract/clock.js";
import type { Selector } from "../../../proto/contract/selector-index.js";
import type { Settings } from "../settings.js";
import { Entries, type EntryFacts, type MirrorEntry, type Spilled } from "./entries.js";
import { History, type Provenance } from "./history.js";
import { Usage } from "./usage.js";

/** A value as the coordinator answered or stored it. */
export interface Reading extends EntryFacts, Provenance {}

/** What a call says about the entry it wants. */
export interface Wanted {
  readonly subject?: string | undefined;
  readonly fingerprint?: string | undefined;
}

/** Somewhere larger than memory. The mirror still decides when its values are served and dropped. */
export interface SecondTier {
  /** Undefined leaves the value in memory. */
  spill(value: unknown, sizeBytes: number): Spilled | undefined;
}

export interface Recalled {
  readonly entry: MirrorEntry;
  readonly value: unknown;
  /** Past its TTL or past the staleness bound. */
  readonly stale: boolean;
}

const NEVER = Number.NEGATIVE_INFINITY;

function suits(entry: MirrorEntry, wanted: Wanted | undefined): boolean {
  return !wanted?.fingerprint || (wanted.fingerprint === entry.fingerprint && wanted.subject === entry.subject);
}

/** The client's copy of DELIVERED entries, and the rules for what may enter it and when it may answer. */
export class Mirror {
  readonly entries: Entries;
  readonly usage = new Usage();
  secondTier: SecondTier | undefined;
  readonly #clock: Clock;
  readonly #serveStale: boolean;
  readonly #history = new History();
  #enabled: boolean;
  #trustedUntilMs = NEVER;

  constructor(settings: Pick<Settings, "mirrorBytes" | "serveStale">, clock: Clock) {
    this.entries = new Entries(settings.mirrorBytes);
    this.#clock = clock;
    this.#serveStale = settings.serveStale;
    this.#enabled = settings.mirrorBytes > 0;
  }

  /** The hot path: an entry in memory that may be served now, counted as read. */
  hit(key: string, wanted: Wanted | undefined): MirrorEntry | undefined {
    const entry = this.entries.get(key);
    if (entry === undefined || entry.spilled !== undefined || !this.#mayServe(entry, wanted)) return undefined;
    this.usage.record(entry);
    return entry;
  }

  /** Whether `recall` has any chance, so that a miss costs no promise. */
  holds(key: string): boolean {
    return this.entries.get(key) !== undefined;
  }

  /** As `hit`, from either tier, and not yet counted. The entry may be served to whoever is waiting right now. */
  recall(key: string, wanted: Wanted): Promise<Recalled | undefined> {
    return this.#load(key, (entry) => this.#mayServe(entry, wanted));
  }

  /** For a caller with no coordinator: an entry up to `pastTtlMs` expired, and past the bound if that is allowed. */
  recallOffline(key: string, wanted: Wanted, pastTtlMs: number): Promise<Recalled | undefined> {
    return this.#load(key, (entry) => {
      const nowMs = this.#clock.now();
      // A saved mirror that has not caught up yet may be any age, so not even "serve-stale" uses it.
      const allowed = this.isTrusted(nowMs) || (this.#serveStale && this.#trustedUntilMs !== NEVER);
      return allowed && nowMs < entry.expiresAtMs + pastTtlMs && suits(entry, wanted);
    });
  }

  /** Safeguard: a mirror that has not been told lately that it has every event may be missing one. */
  isTrusted(nowMs: number): boolean {
    return nowMs < this.#trustedUntilMs;
  }

  /** Safeguard: the event that invalidates a value may have arrived before the value did. */
  isCurrent(reading: Provenance): boolean {
    return this.#enabled && this.#history.isCurrent(reading);
  }

  /** Safeguard: after missed events nothing that was read before can be believed. */
  reset(batchesSent: number): void {
    this.entries.clear();
    this.#history.reset(batchesSent);
  }

  /** Whether a read that starts now could be given this value, as if it came from the mirror. */
  vouchesFor(reading: Provenance): boolean {
    return this.isTrusted(this.#clock.now()) && this.isCurrent(reading);
  }

  trustUntil(untilMs: number): void {
    if (this.#enabled) this.#trustedUntilMs = untilMs;
  }

  /** For a reading that is DELIVERED. */
  admit(reading: Reading): void {
    if (!this.isCurrent(reading)) return;
    this.entries.add(reading, this.secondTier?.spill(reading.value, reading.sizeBytes));
  }

  applyEvent(selector: Selector, revision: number): void {
    this.entries.drop(selector, revision);
    this.#history.event(selector, revision);
  }

  applyOwnWrite(selector: Selector, batchesSent: number): void {
    if (!this.#enabled) return;
    this.entries.drop(selector);
    this.#history.ownWrite(selector, batchesSent);
  }

  /** It never serves or admits again, but its entries stay until they have been saved. */
  retire(): void {
    this.#enabled = false;
    this.#trustedUntilMs = NEVER;
  }

  #mayServe(entry: MirrorEntry, wanted: Wanted | undefined): boolean {
    const nowMs = this.#clock.now();
    return this.isTrusted(nowMs) && nowMs < entry.expiresAtMs && suits(entry, wanted);
  }

  async #load(key: string, mayServe: (entry: MirrorEntry) => boolean): Promise<Recalled | undefined> {
    const entry = this.entries.get(key);
    if (entry === undefined || !mayServe(entry)) return undefined;
    const value = entry.spilled === undefined ? entry.value : await entry.spilled.load();
    // An event may have dropped the entry while it was being read.
    if (this.entries.get(key) !== entry) return undefined;
    if (value === undefined) this.entries.drop({ kind: "key", value: key });
    if (value === undefined || !mayServe(entry)) return undefined;
    return { entry, value, stale: !this.#mayServe(entry, undefined) };
  }
}
