import { setMaxListeners } from "node:events";
import { Turns } from "../../../proto/contract/turns.js";
import { DiskTier } from "../disk/disk-tier.js";
import type { PoolDescription } from "../disk/layout.js";
import type { Pool } from "../disk/pool.js";
import { CacheError } from "../error.js";
import type { Chunk, Manifest } from "./api.js";
import { ChunkReader } from "./chunk-reader.js";
import type { Counters } from "./counters.js";
import { Holdings } from "./holdings.js";
import type { Host } from "./host.js";
import { Manifests } from "./manifests.js";
import { MemoryTier } from "./memory-tier.js";
import type { DatasetSettings } from "./options.js";
import type { Piece } from "./pieces.js";
import type { Rules } from "./policy.js";
import type { Source } from "./source.js";

/** What stays the same from one set of tiers to the next. */
export interface TierContext {
  readonly host: Host;
  readonly settings: DatasetSettings;
  readonly source: Source;
  readonly counters: Counters;
  /** Aborts when the client closes. */
  readonly closing: AbortSignal;
  rules(): Rules;
  createPool(dir: string, description: PoolDescription): Pool;
}

/** Everything that a client holds of datasets. A wipe ends it, so a load that is still under way has nowhere to land. */
export class Tiers {
  readonly memory: MemoryTier;
  readonly manifests: Manifests;
  readonly chunks: ChunkReader;
  /** Staging and releasing take turns. */
  readonly turns = new Turns(1);
  /** Undefined until there is a pool. */
  holdings: Holdings | undefined;
  readonly #ended = new AbortController();
  /** Why there is no pool, until the next health check. */
  #poolFault: Error | undefined;

  /** With `keeps` false nothing is stored, in memory or on disk. */
  constructor(
    readonly context: TierContext,
    readonly description: PoolDescription,
    readonly keeps: boolean,
  ) {
    const { host, settings, source, counters, closing } = context;
    setMaxListeners(0, this.#ended.signal);
    this.memory = new MemoryTier(keeps ? settings.memoryMaxBytes : 0);
    this.manifests = new Manifests((path, known) => source.manifest(path, known, closing), host.clock, counters);
    this.chunks = new ChunkReader(
      {
        memory: this.memory,
        disk: () => this.holdings?.disk,
        store: (chunk, data) => this.#store(chunk, data),
        fetch: (chunk, data) => source.readChunk(chunk, data, closing),
      },
      counters,
    );
  }

  /** Aborts, with the cause, when these tiers are wiped. */
  get ended(): AbortSignal {
    return this.#ended.signal;
  }

  /** Takes a pool that another process filled. */
  async adopt(pool: Pool): Promise<void> {
    const { host, counters } = this.context;
    const damaged = await this.#attach(pool).load();
    counters.errors += damaged;
    if (damaged > 0) host.warn(`pool ${pool.id} has a damaged dataset record; its files will come from the source`);
  }

  /** Creates the pool if there is none yet. Undefined: the rules allow none. Throws when the disk does. */
  openPool(): Holdings | undefined {
    const { disk } = this.context.settings;
    if (this.ended.aborted || !this.keeps || disk === undefined) return undefined;
    if (this.#poolFault !== undefined) throw this.#poolFault;
    try {
      return this.holdings ?? this.#attach(this.context.createPool(disk.dir, this.description));
    } catch (error) {
      this.#poolFault = new CacheError("INTERNAL", `cannot create a pool: ${(error as Error).message}`, {
        cause: error,
      });
      throw this.#poolFault;
    }
  }

  checkHealth(): void {
    this.#poolFault = undefined;
    try {
      if (this.holdings?.disk.pool.repair()) this.context.counters.errors++;
      this.holdings?.disk.settle();
    } catch {
      this.context.counters.errors++;
    }
  }

  manifestOf(path: string): Manifest | Promise<Manifest> {
    const snapshot = this.holdings?.snapshotOver(path);
    if (snapshot === undefined) return this.manifests.get(path, this.context.rules().manifestTtlMs);
    this.context.counters.manifestHits++;
    const file = snapshot.files.get(path);
    if (file !== undefined) return file;
    const names = [path, snapshot.record.path].map((name) => JSON.stringify(name));
    throw new CacheError("NOT_FOUND", `${names[0]} is not a file of the staged dataset ${names[1]}`);
  }

  /** Fills `target` with the piece's bytes. */
  async read({ chunk, start, rangeBytes }: Piece, target: Buffer, signal: AbortSignal | undefined): Promise<void> {
    await this.chunks.copy(chunk, start, target, rangeBytes > this.memory.maxBytes, signal);
    // A hit pins too: the chunk may have come to disk for another file, whose release must not take it from this one.
    if (this.#pins(chunk) && this.holdings?.disk.has(chunk.id)) this.holdings.pinRead(chunk);
  }

  /** Zeroes the memory at once, and lets go of the pool once nothing is being written to it. */
  async end(reason: CacheError, fate: "wipe" | "leave"): Promise<void> {
    this.#ended.abort(reason);
    this.memory.close();
    const disk = this.holdings?.disk;
    await disk?.close();
    await this.turns.run(async () => disk?.pool[fate]());
  }

  #attach(pool: Pool): Holdings {
    const disk = new DiskTier(pool, () => this.context.rules(), this.context.counters);
    this.holdings = new Holdings(disk, (id) => this.memory.drop(id));
    return this.holdings;
  }

  /** A dataset pins its own chunks. */
  #pins({ path }: Chunk): boolean {
    return this.context.rules().mode === "pinned" && this.holdings?.snapshotOver(path) === undefined;
  }

  async #store(chunk: Chunk, data: Buffer): Promise<void> {
    const { counters, settings } = this.context;
    if (this.keeps && settings.disk === undefined) return;
    try {
      const holdings = this.openPool();
      const hasRoom = !this.#pins(chunk) || holdings?.disk.isPinned(chunk.id) || holdings?.pinRead(chunk);
      if (!hasRoom || !(await holdings?.disk.write(chunk.id, data))) counters.bypasses++;
    } catch {
      counters.errors++;
    }
  }
}
