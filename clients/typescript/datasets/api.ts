import type { Readable } from "node:stream";
import type { Duration, Size } from "../api.js";
import type { Manifest } from "../disk/dataset-records.js";
import type { LatencyHistogram } from "../disk/latency.js";

export type { LatencyHistogram, Manifest };

/** "organic" evicts the least used chunks, "pinned" keeps them until released, and "bypass" keeps none. */
export type DiskMode = "organic" | "pinned" | "bypass";

/** Each option beats its variable, and both are clamped to the coordinator's policy. */
export interface DiskOptions {
  /** The folder that holds the pools of this machine. Default: `ONCECACHE_DIR`. */
  dir?: string;
  /** Default: `ONCECACHE_DISK_MAX_BYTES`, else "50GB". */
  maxBytes?: Size;
  /** Default: `ONCECACHE_DISK_MODE`, else the policy's. */
  mode?: DiskMode;
  /** The pool to adopt, as `oncecache stage` printed it. Default: `ONCECACHE_POOL_ID`. */
  poolId?: string;
  /** Cached results at least this large are mirrored on disk instead of in memory. Default: "16MB". */
  spillBytes?: Size;
}

export interface DatasetOptions {
  /** Default: the folder that the coordinator serves for the namespace. */
  source?: DatasetSource;
  /** The memory tier. Default: "256MB". */
  memoryMaxBytes?: Size;
  /** How long a manifest is trusted. Default: `ONCECACHE_MANIFEST_TTL`, else the policy's. */
  manifestTtl?: Duration;
  /** Selects a workload's policy within the namespace's project. Default: `ONCECACHE_WORKLOAD`. */
  workload?: string;
}

/** One chunk of one version of a file. */
export interface Chunk {
  readonly path: string;
  /** Its SHA-256, in lower-case hex. */
  readonly id: string;
  readonly offset: number;
  readonly sizeBytes: number;
}

export interface ListedFile {
  readonly path: string;
  readonly sizeBytes: number;
}

/**
 * Where datasets come from. Paths have "/" between their parts, none at either end, and are empty for the root.
 * Errors reach the caller as they are. One whose `code` is "UNAVAILABLE" lets an expired manifest stand in.
 */
export interface DatasetSource {
  /** Every file at or under a path. */
  list(path: string, signal: AbortSignal): Promise<readonly ListedFile[]>;
  /** Chunks may have any size up to 16 MiB. */
  manifest(path: string, signal: AbortSignal): Promise<Manifest>;
  /** The client checks the bytes against `chunk.id`, and neither keeps nor changes them. */
  readChunk(chunk: Chunk, signal: AbortSignal): Promise<Uint8Array>;
  /** Replaces a file. Leave it out for a read-only source. */
  write?(path: string, data: Uint8Array, signal: AbortSignal): Promise<void>;
}

export interface RangeOptions {
  /** Default: 0. */
  offset?: number;
  /** Cut short at the end of the file. Default: all the rest. */
  length?: number;
  signal?: AbortSignal;
}

export interface StageProgress {
  chunks: number;
  totalChunks: number;
  bytes: number;
  totalBytes: number;
  /** Of what this call has fetched. */
  bytesPerSecond: number;
  /** Undefined until there is a rate. */
  remainingMs: number | undefined;
}

export interface StageOptions {
  /** Rejects as CANCELLED after this long. Default: no limit. */
  timeout?: Duration;
  signal?: AbortSignal;
  /** Called when fetching starts, and after each chunk. */
  onProgress?(progress: StageProgress): void;
}

export interface DatasetStatus {
  path: string;
  poolId: string;
  /** False: staging is under way or was interrupted, and reads do not use the snapshot. */
  complete: boolean;
  files: number;
  /** The sum of the files' sizes. */
  sizeBytes: number;
  /** Distinct chunks. */
  chunks: number;
  /** As in ISO 8601. */
  stagedAt: string;
}

export interface Datasets {
  /** Bytes of one version of a file, in a buffer of the caller's own. */
  read(path: string, options?: RangeOptions): Promise<Buffer>;
  /** As `read`, a chunk at a time. If the file changes on the way, the stream fails as CHANGED. */
  createReadStream(path: string, options?: RangeOptions): Readable;
  /** Replaces a file in a source that accepts writes. This client's next read sees it. */
  write(path: string, data: Uint8Array): Promise<void>;
  /** Pins a snapshot of a file or folder on disk. Calling it again fetches only what is missing. */
  stage(path: string, options?: StageOptions): Promise<DatasetStatus>;
  /** The datasets staged at or under a path. Default: all. */
  status(path?: string): Promise<DatasetStatus[]>;
  /** Erases the datasets staged, and the files pinned, at or under a path. Resolves to whether there were any. */
  release(path: string): Promise<boolean>;
  releaseAll(): Promise<void>;
}

/** Hits, misses and bypasses count chunks. */
export interface DatasetStats {
  /** Undefined while there is no pool. */
  poolId: string | undefined;
  memoryHits: number;
  diskHits: number;
  /** Chunks fetched from the source. */
  misses: number;
  /** Those of the misses that the mode, a limit or a full disk kept off the disk. */
  bypasses: number;
  /** Local faults, and chunks that did not match their id. */
  errors: number;
  memoryBytes: number;
  diskBytes: number;
  /** Fetched from the source so far. */
  sourceBytes: number;
  stagedDatasets: number;
  stagedBytes: number;
  manifestHits: number;
  manifestMisses: number;
  /** Times that everything was erased, as after a shred or a long disconnect. */
  wipes: number;
  diskReadLatency: LatencyHistogram;
  diskWriteLatency: LatencyHistogram;
}
