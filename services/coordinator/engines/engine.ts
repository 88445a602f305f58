import type { State } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type {
  AcquireCommand,
  AcquireResult,
  Address,
  EntryFacts,
  FailCommand,
  FingerprintCommand,
  FingerprintResult,
  GetCommand,
  GetResult,
  InvalidateCommand,
  InvalidateResult,
  KeyPage,
  LeaseCommand,
  LogPage,
  NamespaceUsage,
  Owner,
  Position,
  PublishCommand,
  PublishResult,
  Quota,
  ReleaseCommand,
  SetCommand,
  SetResult,
} from "../core/commands.js";
import type { Interrupt } from "./interrupt.js";

/**
 * Where the cache's state lives. Each call is one atomic transition, and rejects with a CoordinatorError.
 * docs/entries.md states the rules; the conformance suite holds every engine to them.
 */
export interface Engine {
  readonly name: "memory" | "redis";
  /** False while calls would fail as UNAVAILABLE. */
  readonly ready: boolean;

  /** An interrupt rejects a caller that is still waiting as CANCELLED. One already answered keeps its answer. */
  acquire(command: AcquireCommand, interrupt: Interrupt): Promise<AcquireResult>;
  publish(command: PublishCommand): Promise<PublishResult>;
  release(command: ReleaseCommand): Promise<State>;
  /** Whether the lease is held, for another lease TTL. */
  renew(command: LeaseCommand): Promise<boolean>;
  /** Whether the lease was still the key's to end. */
  fail(command: FailCommand): Promise<boolean>;
  get(command: GetCommand): Promise<GetResult>;
  set(command: SetCommand): Promise<SetResult>;
  inspect(address: Address): Promise<EntryFacts | undefined>;
  invalidate(command: InvalidateCommand): Promise<InvalidateResult>;
  setFingerprint(command: FingerprintCommand): Promise<FingerprintResult>;
  getFingerprint(namespace: string, subject: string): Promise<string>;
  /** Counts the live DELIVERED entries among `keys` as used. */
  touch(namespace: string, keys: readonly string[]): Promise<void>;
  /** The owner's stream is gone, and all its calls have settled: its leases lapse and its pins count as failed. */
  dropOwner(owner: Owner): Promise<void>;

  /** Up to `limit` events after a position. With no position, only the head and the shred mark. */
  readLog(namespace: string, after: Position | undefined, limit: number): Promise<LogPage>;
  /** Calls `wake` whenever the log may have grown or changed epoch. Returns a way to stop. */
  followLog(namespace: string, wake: () => void): () => void;
  /**
   * Returns the log's head. In the same step it records that the mirror (unless `mirrorId` is empty) may serve for
   * one staleness bound from now. A mirror it has not met starts with nothing acknowledged.
   */
  heartbeat(namespace: string, mirrorId: string): Promise<Position>;
  /** The mirror has applied every event up to `position`. Ignored for another epoch or an unknown mirror. */
  acknowledge(namespace: string, mirrorId: string, position: Position): Promise<void>;
  /** The mirror will never serve again. */
  forgetMirror(namespace: string, mirrorId: string): Promise<void>;
  /**
   * Resolves when no mirror can serve what the events up to `position` removed: each has acknowledged them or
   * outlived the last heartbeat it had when this was called, and the epoch is at least one bound old.
   */
  awaitMirrors(namespace: string, position: Position, interrupt: Interrupt): Promise<void>;

  /** Live entries after the key `after`, in key order. `next` is where to go on from; empty at the end. */
  listKeys(namespace: string, prefix: string, after: string, limit: number): Promise<KeyPage>;
  /** Up to `limit` keys under a live lease, with the age of the lease. */
  listComputations(namespace: string, limit: number): Promise<EntryFacts[]>;
  usage(): Promise<NamespaceUsage[]>;
  /** Invalidates everything, forgets the fingerprints, and stores a new shred mark that outlasts epochs. */
  shred(namespace: string): Promise<{ removed: number; mark: string }>;
  /** Replaces all quotas. A namespace over its new quota evicts no later than its next write. */
  setQuotas(quotas: ReadonlyMap<string, Quota>): void;
  /** Rejects every wait as UNAVAILABLE and lets go of timers and connections. */
  close(): Promise<void>;
}
