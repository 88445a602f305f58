import { LRUCache } from "lru-cache";
import { Turns } from "../../../proto/contract/turns.js";
import type { DiskTier } from "../disk/disk-tier.js";
import { sha256Hex } from "../disk/layout.js";
import type { Chunk } from "./api.js";
import type { Counters } from "./counters.js";
import type { MemoryTier } from "./memory-tier.js";
import { unlessAborted } from "./retry.js";
import { changedError } from "./source.js";

const MAX_LOADS = 16;
/** Copying less than this costs little beside opening a file. */
const CHEAP_COPY_BYTES = 64 * 1024;

/** Gets a chunk's bytes, which are its to read only until it returns. */
type Taker = (data: Buffer) => void;

/** One load of a chunk, shared by everybody who wants it meanwhile. */
interface Flight {
  readonly chunk: Chunk;
  readonly takers: Set<Taker>;
  readonly done: Promise<void>;
}

export interface ChunkPlaces {
  readonly memory: MemoryTier;
  /** The disk tier, if there is one now. */
  disk(): DiskTier | undefined;
  /** Puts a fetched chunk on disk, if the rules and the disk allow. */
  store(chunk: Chunk, data: Buffer): Promise<void>;
  fetch(chunk: Chunk, data: Buffer): Promise<void>;
}

/** Finds chunks in memory, then on disk, then at the source. */
export class ChunkReader {
  readonly #flights = new Map<string, Flight>();
  /** Two queues, so that chunks which are on disk never wait behind a source that has gone silent. */
  readonly #diskLoads = new Turns(MAX_LOADS);
  readonly #sourceLoads = new Turns(MAX_LOADS);
  /** Chunks that went past the memory tier, and would still be in it had they been kept. */
  readonly #passedBy: LRUCache<string, true>;

  constructor(
    private readonly places: ChunkPlaces,
    private readonly counters: Counters,
  ) {
    this.#passedBy = new LRUCache({ maxSize: Math.max(1, places.memory.maxBytes) });
  }

  /** Fills `target` with the chunk's bytes from `start` on. */
  async copy(
    chunk: Chunk,
    start: number,
    target: Buffer,
    isScan: boolean,
    signal: AbortSignal | undefined,
  ): Promise<void> {
    const taker: Taker = (data) => void data.copy(target, 0, start, start + target.length);
    if (this.#fromMemory(chunk, taker)) return;
    if (this.#goesPastMemory(chunk, target) && (await this.places.disk()?.read(chunk.id, target))) {
      this.counters.diskHits++;
      return;
    }
    await this.take(chunk, taker, isScan, signal);
  }

  /** A caller that gives up takes its buffer with it, or they would pile up behind a slow source. */
  async take(chunk: Chunk, taker: Taker, isScan: boolean, signal: AbortSignal | undefined): Promise<void> {
    while (!this.#fromMemory(chunk, taker)) {
      signal?.throwIfAborted();
      const joined = this.#flights.get(chunk.id);
      const flight = joined ?? this.#launch(chunk, taker, isScan);
      if (flight.chunk.sizeBytes !== chunk.sizeBytes) throw changedError(chunk.path);
      flight.takers.add(taker);
      try {
        await unlessAborted(flight.done, signal);
        if (joined) this.counters.memoryHits++;
        return;
      } catch (error) {
        flight.takers.delete(taker);
        signal?.throwIfAborted();
        // Two files can share a chunk, and the other one may have changed while this one has not.
        if (flight.chunk.path === chunk.path) throw error;
      }
    }
  }

  #fromMemory({ id, path, sizeBytes }: Chunk, taker: Taker): boolean {
    const data = this.places.memory.get(id);
    if (data === undefined) return false;
    if (data.length !== sizeBytes) throw changedError(path);
    taker(data);
    this.places.disk()?.touch(id);
    this.counters.memoryHits++;
    return true;
  }

  /**
   * A whole chunk is read from disk straight into the caller's buffer. A second copy pays only if it will be hit, which
   * in a scan it never is, so a chunk enters memory when it is read again soon enough.
   */
  #goesPastMemory({ id, sizeBytes }: Chunk, target: Buffer): boolean {
    if (target.length !== sizeBytes || sizeBytes < CHEAP_COPY_BYTES || !this.places.disk()?.has(id)) return false;
    if (this.#flights.has(id) || this.#passedBy.delete(id)) return false;
    this.#passedBy.set(id, true, { size: sizeBytes });
    return true;
  }

  #launch(chunk: Chunk, first: Taker, isScan: boolean): Flight {
    const takers = new Set([first]);
    const loads = this.places.disk()?.has(chunk.id) ? this.#diskLoads : this.#sourceLoads;
    const flight = { chunk, takers, done: loads.run(() => this.#fly(chunk, takers, isScan)) };
    this.#flights.set(chunk.id, flight);
    return flight;
  }

  async #fly(chunk: Chunk, takers: ReadonlySet<Taker>, isScan: boolean): Promise<void> {
    if (takers.size === 0) return void this.#flights.delete(chunk.id);
    const { memory } = this.places;
    const data = memory.borrow(chunk.sizeBytes);
    try {
      await this.#load(chunk, data);
    } catch (error) {
      memory.giveBack(data);
      throw error;
    } finally {
      this.#flights.delete(chunk.id);
    }
    for (const taker of takers) taker(data);
    memory.keep(chunk.id, data, isScan);
  }

  async #load(chunk: Chunk, data: Buffer): Promise<void> {
    if (await this.places.disk()?.read(chunk.id, data)) {
      this.counters.diskHits++;
      return;
    }
    await this.places.fetch(chunk, data);
    this.counters.misses++;
    this.counters.sourceBytes += data.length;
    if (sha256Hex(data) !== chunk.id) {
      this.counters.errors++;
      throw changedError(chunk.path);
    }
    await this.places.store(chunk, data);
  }
}
