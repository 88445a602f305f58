// The JSON that the script answers with. It leaves out what is absent, and names enum values by their keys.
import type { BypassReason, NotStoredReason, ResetReason, State } from "../../../../proto/gen/oncecache/v1/cache_pb.js";
import type { LogEvent, NamespaceUsage, Position } from "../../core/commands.js";
import type { Limits } from "../../core/limits.js";
import type { EntryNews, EvictionCause } from "../../core/observer.js";

/** Lua cannot tell an empty array from an empty object. */
export type List<Item> = Item[] | Record<string, never>;

export function itemsOf<Item>(list: List<Item> | undefined): Item[] {
  return Array.isArray(list) ? list : [];
}

/** `op` names one of the script's Operations. */
export interface Operation {
  readonly op: string;
  readonly [field: string]: unknown;
}

/** What any operation may answer instead of its own answer. */
export interface Interruption {
  again?: true;
  overloaded?: keyof Limits;
}

export interface Notice {
  readonly kind: "wake" | "fenced" | "log" | "mirrors";
  /** The owner for "fenced", else the namespace. */
  readonly about: string;
  /** The key for "wake" and the lease for "fenced". */
  readonly detail?: string;
}

export type News = EntryNews &
  (
    | { kind: "stored"; computeMs: number }
    | { kind: "evicted"; cause: EvictionCause; wasProtected: boolean }
    | { kind: "deliveryFailed"; how: "reported" | "dropped" }
    | { kind: "expired" | "rescued" | "takenOver" }
  );

/** What the script replies, having run nothing, to a batch that does not name the term of its sender's receipt. */
export interface TermReply {
  term: string;
  epoch: string;
}

/** The joint answer to operations in a row that each hit a DELIVERED entry. It holds the records as they are stored. */
export interface HitRun {
  hits: (Labelled & { value: StoredValue; version: number; computeMs: number; expiresAtMs?: number })[];
  revision: number;
  nowMs: number;
}

export interface BatchReply {
  /** For the first operations of the batch; the others were not run. */
  answers: (Interruption | HitRun)[];
  /** The name of the value in each blob. */
  sources: List<string>;
  notices?: Notice[];
  news: List<News>;
  epoch: string;
  /** Why the epoch began, if this coordinator last saw another. */
  cause?: string;
  calls: number;
  /** There is reclaiming to do. */
  backlog?: true;
  memoryFull?: true;
}

export interface StoredValue {
  name: string;
  sizeBytes: number;
  /** Absent for a value that travels whole. */
  pieces?: number;
}

/** One of the reply's blobs, counted from 1, or a value to fetch in pieces. */
export type OfferedValue = { blob: number } | Required<StoredValue>;

interface Labelled {
  tags?: string[];
  subject?: string;
  fingerprint?: string;
}

export interface HitAnswer extends Labelled {
  kind: "hit";
  value: OfferedValue;
  state?: keyof typeof State;
  pin?: string;
  ttlMs?: number;
  revision: number;
  computeMs: number;
  version: number;
}

export type GetAnswer = (HitAnswer | { kind: "miss" }) & { subjectFingerprint?: string };

export interface WaitAnswer {
  kind: "wait";
  serial: number;
  /** The serial of the lease that is out. */
  lease: number;
  lapsesInMs: number;
}

export type FinalAcquireAnswer =
  | HitAnswer
  | { kind: "lease"; token: string; fingerprint?: string }
  | { kind: "bypass"; reason: keyof typeof BypassReason; fingerprint?: string }
  | { kind: "error"; value: OfferedValue }
  | { kind: "pending" | "abandoned" };

export interface PublishAnswer {
  reason?: keyof typeof NotStoredReason;
  pin?: string;
  revision: number;
  tooManyTags?: number;
}

export interface SetAnswer {
  reason?: keyof typeof NotStoredReason;
  position: Position;
}

export interface InvalidateAnswer {
  position: Position;
  removed?: number;
  /** Set when `removed` is known only after this purge has finished. */
  purge?: number;
  unchanged?: true;
}

export interface FactsAnswer extends Labelled {
  key: string;
  state: keyof typeof State;
  sizeBytes: number;
  ttlMs?: number;
  protectionMs?: number;
  ageMs: number;
  pins?: number;
  computing: boolean;
}

export interface LogAnswer {
  head: Position;
  events: List<LogEvent>;
  reset?: keyof typeof ResetReason;
  shredMark?: string;
}

export interface LaggardsAnswer {
  nowMs: number;
  strangersGoneAtMs: number;
  laggards: List<{ id: string; untilMs: number }>;
  next?: string;
}

export type UsageAnswer = Omit<NamespaceUsage, "namespace" | "waiters">;
