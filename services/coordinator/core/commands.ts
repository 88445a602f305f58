// What an engine is asked and what it answers. Commands arrive validated and authorised, with durations in whole
// milliseconds. An empty string and 0 mean what they mean in the proto files.
import type { Selector } from "../../../proto/contract/selector-index.js";
import type {
  BypassReason,
  NotStoredReason,
  Outcome,
  ResetReason,
  State,
} from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type { Failure } from "./error.js";

/** The stream that leases and pins belong to. Those of unary calls have no owner and end by their TTL alone. */
export interface Owner {
  /** Unique across coordinators. */
  readonly id: string;
  /** One of this owner's leases, live or lapsed, was ended by an invalidation or a write. */
  leaseFenced(token: string): void;
}

export interface Address {
  readonly namespace: string;
  readonly key: string;
}

/** A place in a namespace's log. Revisions count from 0 in each epoch, without gaps. */
export interface Position {
  /** Letters, digits, "-" and "_". */
  readonly epoch: string;
  readonly revision: number;
}

export interface AcquireCommand extends Address {
  readonly tags: readonly string[];
  readonly subject: string;
  readonly fingerprint: string;
  readonly noWait: boolean;
  readonly force: boolean;
  readonly maxStaleMs: number;
  /** The caller may not write: it gets no lease and no pin, and never waits. */
  readonly readOnly: boolean;
  readonly owner: Owner | undefined;
}

export interface Hit {
  readonly kind: "hit";
  /** Shared with the engine: never change it. */
  readonly value: Uint8Array;
  readonly state: State;
  readonly pin: string;
  /** Infinity without a TTL, 0 when stale. */
  readonly ttlMs: number;
  readonly tags: readonly string[];
  readonly subject: string;
  readonly fingerprint: string;
  readonly revision: number;
  readonly stale: boolean;
  readonly computeMs: number;
  /** Differs for every value stored under the key, for `SetCommand.ifVersion`. Never 0 for a stored value. */
  readonly version: number;
  /** The caller waited for somebody else's computation. */
  readonly joined: boolean;
}

export type AcquireResult =
  | Hit
  | { readonly kind: "lease"; readonly token: string; readonly ttlMs: number; readonly fingerprint: string }
  | { readonly kind: "pending" }
  | { readonly kind: "bypass"; readonly reason: BypassReason; readonly fingerprint: string };

export interface LeaseCommand extends Address {
  readonly lease: string;
  readonly owner: Owner | undefined;
}

export interface PublishCommand extends LeaseCommand {
  /** The engine may keep these bytes; the caller must not change them. */
  readonly value: Uint8Array;
  readonly ttlMs: number;
  readonly keepStaleMs: number;
  readonly tags: readonly string[];
  readonly outcome: Outcome;
}

export interface PublishResult {
  /** UNSPECIFIED when stored. */
  readonly reason: NotStoredReason;
  readonly pin: string;
  readonly revision: number;
}

export interface ReleaseCommand extends Address {
  readonly pin: string;
  readonly delivered: boolean;
}

export interface FailCommand extends LeaseCommand {
  /** What the waiters get. Undefined gives the lease back. */
  readonly verdict: Failure | "unshareable" | undefined;
  readonly errorTtlMs: number;
}

export interface GetCommand extends Address {
  readonly subject: string;
  readonly fingerprint: string;
  readonly maxStaleMs: number;
}

export interface GetResult {
  readonly hit: Hit | undefined;
  readonly fingerprint: string;
}

export interface SetCommand extends Address {
  /** The engine may keep these bytes; the caller must not change them. */
  readonly value: Uint8Array;
  readonly ttlMs: number;
  readonly keepStaleMs: number;
  readonly tags: readonly string[];
  readonly subject: string;
  readonly fingerprint: string;
  /** Store only if the live entry has this version, 0 meaning that there is none; else the reason is EXISTS. */
  readonly ifVersion: number | undefined;
  /** Copied to the event. */
  readonly awaited: boolean;
}

export interface SetResult {
  readonly reason: NotStoredReason;
  readonly position: Position;
}

export interface InvalidateCommand {
  readonly namespace: string;
  readonly selector: Selector;
  readonly awaited: boolean;
}

export interface InvalidateResult {
  readonly removed: number;
  readonly position: Position;
}

export interface FingerprintCommand {
  readonly namespace: string;
  readonly subject: string;
  /** Empty clears it. */
  readonly fingerprint: string;
  readonly awaited: boolean;
}

export interface FingerprintResult extends InvalidateResult {
  readonly changed: boolean;
}

export interface EntryFacts {
  readonly key: string;
  readonly state: State;
  readonly sizeBytes: number;
  readonly tags: readonly string[];
  readonly subject: string;
  readonly fingerprint: string;
  /** Infinity without a TTL. */
  readonly ttlMs: number;
  /** Undefined unless PROTECTED. */
  readonly protectionMs: number | undefined;
  readonly ageMs: number;
  readonly pins: number;
  readonly computing: boolean;
  readonly waiters: number;
}

export interface KeyPage {
  readonly entries: readonly EntryFacts[];
  readonly next: string;
}

export interface LogEvent {
  readonly revision: number;
  readonly cause: "invalidate" | "overwrite" | "fingerprint" | "shred";
  readonly selector: Selector;
  /** The new fingerprint, or the shred mark. */
  readonly detail: string;
  /** Its writer waits for mirrors, so they should acknowledge at once. */
  readonly awaited: boolean;
}

export interface LogPage {
  /** The end of the log. */
  readonly head: Position;
  /** The events straight after the position asked for; fewer than all only because of the limit. */
  readonly events: readonly LogEvent[];
  /** Set, with no events, when the log cannot be continued from that position. */
  readonly reset: ResetReason | undefined;
  /** The mark of the namespace's latest shred. Engines may leave it empty on a page that continues a position. */
  readonly shredMark: string;
}

/** Infinity where there is no quota. */
export interface Quota {
  readonly maxEntries: number;
  readonly maxBytes: number;
}

export interface Tally {
  readonly entries: number;
  readonly sizeBytes: number;
}

export interface NamespaceUsage {
  readonly namespace: string;
  readonly pending: Tally;
  readonly delivered: Tally;
  readonly protected: Tally;
  /** Undefined with no entries. */
  readonly oldestAgeMs: number | undefined;
  readonly leases: number;
  /** At this coordinator. */
  readonly waiters: number;
  /** Mirrors that may be serving, at any coordinator. */
  readonly mirrors: number;
  /** Events that the furthest-behind of them has not acknowledged. */
  readonly mirrorLagEvents: number;
}
