const KiB = 1024;
const MiB = 1024 * KiB;

/** Every bound in the coordinator. Each can be set under `limits` in the configuration. */
export interface Limits {
  readonly maxKeyBytes: number;
  readonly maxNamespaceBytes: number;
  readonly maxTags: number;
  /** Also bounds a subject and a fingerprint. */
  readonly maxTagBytes: number;
  readonly maxValueBytes: number;
  /** A value in a unary call, or an HTTP body. */
  readonly maxUnaryValueBytes: number;
  readonly maxJsonDepth: number;
  readonly maxWaitersPerKey: number;
  /** For each namespace. */
  readonly maxLogEvents: number;
  /** For all logs together; the longest is trimmed first. */
  readonly maxLogBytes: number;
  readonly maxNamespaces: number;
  /** Subjects with a fingerprint, for each namespace. */
  readonly maxSubjects: number;
  /** For each namespace: live leases, lapsed ones that may yet publish, and cached failures. */
  readonly maxLeases: number;
  /** For each namespace. Past it, hits come without a pin. */
  readonly maxPins: number;
  /** Pinned bytes allowed on top of the budget. Past it, publishes are not stored. */
  readonly maxPinnedBytes: number;
  /** Keys, tags and fixed costs of all entries. Past it, the namespace that uses most evicts. */
  readonly maxBookkeepingBytes: number;
  /** For each namespace. */
  readonly maxMirrors: number;
  readonly maxConnections: number;
  /** Open Exchange and Watch streams. */
  readonly maxStreams: number;
  /** Unanswered operations on one Exchange stream. */
  readonly maxOperationsPerStream: number;
  /** Values and bodies on their way in or out, over all connections. */
  readonly maxInFlightBytes: number;
}

export const DEFAULT_LIMITS: Limits = {
  maxKeyBytes: 4 * KiB,
  maxNamespaceBytes: 128,
  maxTags: 64,
  maxTagBytes: 256,
  maxValueBytes: 256 * MiB,
  maxUnaryValueBytes: 16 * MiB,
  maxJsonDepth: 128,
  maxWaitersPerKey: 10_000,
  maxLogEvents: 100_000,
  maxLogBytes: 128 * MiB,
  maxNamespaces: 1024,
  maxSubjects: 10_000,
  maxLeases: 100_000,
  maxPins: 1_000_000,
  maxPinnedBytes: 1024 * MiB,
  maxBookkeepingBytes: 1024 * MiB,
  maxMirrors: 10_000,
  maxConnections: 20_000,
  maxStreams: 20_000,
  maxOperationsPerStream: 65_536,
  maxInFlightBytes: 2048 * MiB,
};

/** Holders that may vanish in a row before a key's waiters get an error. */
export const MAX_ABANDONED_LEASES = 3;

/** How long a lapsed lease may still publish. */
export const LAPSED_LEASE_MEMORY_MS = 24 * 3_600_000;
/** Lapsed leases of one key beyond this many are fenced, oldest first. */
export const MAX_CLAIMS_PER_KEY = 8;

/** What an entry counts for against `maxBookkeepingBytes`. An index may hold the key again under each label. */
export function bookkeepingBytes(key: string, tags: readonly string[], subject: string): number {
  const keyBytes = Buffer.byteLength(key);
  let total = 400 + keyBytes + (subject === "" ? 0 : Buffer.byteLength(subject) + keyBytes);
  for (const tag of tags) total += 64 + Buffer.byteLength(tag) + keyBytes;
  return total;
}
