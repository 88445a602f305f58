import { createHash } from "node:crypto";
import type { BigIntStats } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { LRUCache } from "lru-cache";
import { CHUNK_ID_BYTES, SOURCE_CHUNK_BYTES } from "../../../proto/contract/dataset.js";
import { Turns } from "../../../proto/contract/turns.js";
import { overLimit } from "../core/error.js";
import { readHashed } from "./read-hashed.js";
import { changed, type SourceFile, type SourceTree } from "./source-tree.js";

const MAX_CACHED_BYTES = 256 * 1024 * 1024;
/** 4 TiB, whose ids take half of the cache. */
const MAX_FILE_BYTES = 2 ** 42;
const ATTEMPTS = 3;

export interface Manifest {
  readonly sizeBytes: number;
  /** The chunks' ids, one after another. */
  readonly chunkIds: Buffer;
  readonly version: string;
}

/** One pass over one version of a file, shared by everybody who asks meanwhile. */
interface Pass {
  /** Undefined: the file changed under it. */
  readonly manifest: Promise<Manifest | undefined>;
  /** Wakes each caller that waits for it, apart from the one that started it. */
  readonly waiters: Set<() => void>;
}

/** Called once the waiter's own descriptor is closed. Undefined: the file changed, or the caller left. */
type Wait = () => Promise<Manifest | undefined>;

/** A pass can take hours, so a caller that leaves must leave nothing behind in it. */
function join({ manifest, waiters }: Pass, signal: AbortSignal): Wait {
  signal.throwIfAborted();
  const woken = new Promise<void>((resolve) => {
    const wake = (): void => {
      waiters.delete(wake);
      signal.removeEventListener("abort", wake);
      resolve();
    };
    waiters.add(wake);
    signal.addEventListener("abort", wake);
  });
  return () => woken.then(() => (signal.aborted ? undefined : manifest));
}

/** The change time is in here because, unlike the modification time, no program can set it back. */
function signatureOf(stats: BigIntStats): string {
  return `${stats.dev}:${stats.ino}:${stats.size}:${stats.mtimeNs}:${stats.ctimeNs}`;
}

/**
 * File times move in ticks. Write A, hash, write B, all in one tick, would leave A's manifest under B's signature,
 * so hashing starts only after the tick of the last change.
 */
async function outwaitTick({ ctimeNs, ctimeMs }: BigIntStats): Promise<void> {
  const tickMs = ctimeNs % 1_000_000_000n === 0n ? 2000 : 20;
  const leftMs = Math.min(tickMs, Number(ctimeMs) + tickMs - Date.now());
  if (leftMs > 0) await delay(leftMs);
}

/** Hashes each version of a file once. */
export class ManifestCache {
  /** Bytes read in order to make manifests. */
  hashedBytes = 0;
  readonly #known = new LRUCache<string, { signature: string; manifest: Manifest }>({
    maxSize: MAX_CACHED_BYTES,
    sizeCalculation: ({ manifest }, realPath) => 512 + 2 * realPath.length + manifest.chunkIds.length,
  });
  readonly #passes = new Map<string, Pass>();
  /** Taken chunk by chunk, so a small file never waits for a huge one, and half of Node's I/O threads stay free. */
  readonly #turns = new Turns(2);

  async get(tree: SourceTree, path: string, signal: AbortSignal): Promise<Manifest> {
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const found = await tree.withFile(path, (file) => this.#manifestOf(file, signal));
      const manifest = typeof found === "function" ? await found() : found;
      if (manifest !== undefined) return manifest;
      signal.throwIfAborted();
    }
    throw changed(path);
  }

  /**
   * The file turned out not to have this chunk. If its manifest says that it does, its bytes changed while its times
   * did not, as a write through a memory map can do. Any other wrong id is the caller's, and must not cost a hashing.
   */
  disprove(realPath: string, offset: number, sizeBytes: number, id: Uint8Array): void {
    const manifest = this.#known.peek(realPath)?.manifest;
    if (manifest === undefined || offset % SOURCE_CHUNK_BYTES !== 0) return;
    const start = (offset / SOURCE_CHUNK_BYTES) * CHUNK_ID_BYTES;
    const isWhole = sizeBytes === Math.min(SOURCE_CHUNK_BYTES, manifest.sizeBytes - offset);
    if (isWhole && manifest.chunkIds.subarray(start, start + CHUNK_ID_BYTES).equals(id)) this.#known.delete(realPath);
  }

  async #manifestOf(file: SourceFile, signal: AbortSignal): Promise<Manifest | Wait | undefined> {
    const signature = signatureOf(file.stats);
    const known = this.#known.get(file.realPath);
    if (known?.signature === signature) return known.manifest;

    const running = this.#passes.get(signature);
    if (running) return join(running, signal);

    const waiters = new Set<() => void>();
    const pass = { waiters, manifest: this.#hash(file, () => !signal.aborted || waiters.size > 0) };
    this.#passes.set(signature, pass);
    try {
      const manifest = await pass.manifest;
      if (manifest !== undefined) this.#known.set(file.realPath, { signature, manifest });
      return manifest;
    } finally {
      this.#passes.delete(signature);
      for (const wake of waiters) wake();
    }
  }

  async #hash({ handle, stats }: SourceFile, isWanted: () => boolean): Promise<Manifest | undefined> {
    const sizeBytes = Number(stats.size);
    if (sizeBytes > MAX_FILE_BYTES) throw overLimit("file", sizeBytes, MAX_FILE_BYTES, "bytes");
    await outwaitTick(stats);
    const chunkIds = Buffer.alloc(Math.ceil(sizeBytes / SOURCE_CHUNK_BYTES) * CHUNK_ID_BYTES);
    const buffer = Buffer.allocUnsafe(Math.min(sizeBytes, SOURCE_CHUNK_BYTES));
    for (let index = 0; index * SOURCE_CHUNK_BYTES < sizeBytes; index++) {
      if (!isWanted()) return undefined;
      const offset = index * SOURCE_CHUNK_BYTES;
      const data = buffer.subarray(0, sizeBytes - offset);
      const id = await this.#turns.run(() => readHashed(handle, offset, data));
      this.hashedBytes += data.length;
      if (id === undefined || signatureOf(await handle.stat({ bigint: true })) !== signatureOf(stats)) return undefined;
      id.copy(chunkIds, index * CHUNK_ID_BYTES);
    }
    return { sizeBytes, chunkIds, version: createHash("sha256").update(chunkIds).digest("hex") };
  }
}
