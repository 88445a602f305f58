import { visitAll } from "../../../proto/contract/turns.js";
import { formatSize } from "../../../proto/contract/units.js";
import { ChunkFiles, type DiskMeters } from "./chunk-files.js";
import { NodeSpace } from "./node-space.js";
import type { Pool } from "./pool.js";
import { TRAILER_BYTES } from "./sealed-file.js";
import { UseOrder } from "./use-order.js";

/** Bounds the index, which tiny chunks would otherwise grow without end. */
const MAX_CHUNKS = 2_000_000;

export interface DiskLimits {
  readonly maxBytes: number;
  readonly maxNodeBytes: number;
}

/** The sizes of chunks, by id. */
export type ChunkSizes = ReadonlyMap<string, number>;

/** A chunk that takes up room: it is stored, being written, or pinned and therefore expected. */
interface Slot {
  readonly fileBytes: number;
  pins: number;
  stored: boolean;
  writing: Promise<boolean> | undefined;
}

/** Decides which chunks a pool holds. */
export class DiskTier {
  /** The size of the chunk files. */
  storedBytes = 0;
  readonly #slots = new Map<string, Slot>();
  /** The stored chunks that have no pin. */
  readonly #evictable = new UseOrder();
  readonly #files: ChunkFiles;
  #slotBytes = 0;
  #pinnedBytes = 0;
  #pinnedChunks = 0;
  /** Resolves when every chunk that has lost its slot is gone from the disk. */
  #erased: Promise<unknown> = Promise.resolve();
  #closed = false;

  constructor(
    readonly pool: Pool,
    private readonly limits: () => DiskLimits,
    private readonly meters: DiskMeters,
    private readonly space = new NodeSpace(pool.folder),
  ) {
    this.#files = new ChunkFiles(pool.folder, meters);
  }

  /** Takes stock of a pool that another process filled. Pin what is wanted first: the rest is erased. */
  async load(): Promise<void> {
    await visitAll(await this.#files.list(), 8, async ([id, sizeBytes]) => {
      const slot = this.#slots.get(id);
      if (slot?.fileBytes === sizeBytes + TRAILER_BYTES) return this.#markStored(id, slot);
      if (slot !== undefined) this.meters.errors++;
      await this.#files.erase(id);
    });
    this.settle();
  }

  has(id: string): boolean {
    return this.#slots.get(id)?.stored === true && !this.#closed;
  }

  isPinned(id: string): boolean {
    return Boolean(this.#slots.get(id)?.pins);
  }

  /** Counts a use that a faster tier answered. */
  touch(id: string): void {
    const slot = this.#slots.get(id);
    if (slot?.stored && slot.pins === 0) this.#evictable.use(id);
  }

  /** Fills `data` with the whole chunk. False: the chunk is not here, or was damaged and is not here any longer. */
  async read(id: string, data: Uint8Array): Promise<boolean> {
    const slot = this.#slots.get(id);
    if (!slot?.stored || this.#closed) return false;
    try {
      await this.#files.read(id, data);
      this.touch(id);
      return true;
    } catch {
      // A chunk that was evicted or wiped under the read is no fault of the disk.
      if (this.#slots.get(id) !== slot || !slot.stored || this.#closed) return false;
      this.meters.errors++;
      this.#unstore(id, slot);
      return false;
    }
  }

  /** False: there is no room. Rejects when the disk fails. `data` must stay as it is until then. */
  async write(id: string, data: Uint8Array): Promise<boolean> {
    if (this.#closed) return false;
    let slot = this.#slots.get(id);
    if (slot?.stored || slot?.writing) return slot.writing ?? true;
    const fileBytes = data.length + TRAILER_BYTES;
    if (slot === undefined ? !this.makeRoomFor(data.length) : this.space.headroomBytes() < fileBytes) return false;
    slot ??= this.#addSlot(id, fileBytes);
    slot.writing = this.#write(id, slot, data);
    return slot.writing;
  }

  /** Evicts what a new chunk needs. False: it cannot be stored. */
  makeRoomFor(sizeBytes: number): boolean {
    const fileBytes = sizeBytes + TRAILER_BYTES;
    if (this.#closed || this.space.headroomBytes() < fileBytes) return false;
    const { maxBytes, maxNodeBytes } = this.limits();
    const claimedBytes = this.space.claimCheaply(Math.min(maxBytes, this.#slotBytes + fileBytes), maxNodeBytes);
    const othersBytes = Math.min(maxBytes, claimedBytes) - fileBytes;
    return this.#pinnedBytes <= othersBytes && this.#evictDownTo(othersBytes);
  }

  /** Pins one chunk, if that takes no more than evicting unpinned ones. */
  tryPin(id: string, sizeBytes: number): boolean {
    if (!this.#slots.has(id) && !this.makeRoomFor(sizeBytes)) return false;
    this.pin(new Map([[id, sizeBytes]]));
    return true;
  }

  /** Pins all of the chunks and makes room for them, or changes nothing and says why they cannot fit. */
  reserve(chunks: ChunkSizes): string | undefined {
    let neededBytes = this.#pinnedBytes;
    const unwritten: number[] = [];
    for (const [id, sizeBytes] of chunks) {
      const slot = this.#slots.get(id);
      if (!slot?.pins) neededBytes += sizeBytes + TRAILER_BYTES;
      if (!slot?.stored) unwritten.push(sizeBytes + TRAILER_BYTES);
    }
    const { maxBytes, maxNodeBytes } = this.limits();
    const needs = `the pool would need ${formatSize(neededBytes)}`;
    if (this.#pinnedChunks + chunks.size > MAX_CHUNKS) return `a pool holds at most ${MAX_CHUNKS} chunks`;
    if (neededBytes > maxBytes) return `${needs}, and the limit for a process is ${formatSize(maxBytes)}`;
    const unwrittenBytes = this.space.footprintBytes(unwritten);
    if (unwrittenBytes > this.space.headroomBytes()) return "the file system would be more than 90% full";
    const claimedBytes = this.space.claim(neededBytes, maxNodeBytes);
    if (neededBytes > claimedBytes) {
      this.settle();
      return `${needs}, and the limit for the node leaves it ${formatSize(claimedBytes)}`;
    }
    this.pin(chunks);
    this.#evictDownTo(Math.min(maxBytes, claimedBytes));
    return undefined;
  }

  /** Pins whatever the limits say. */
  pin(chunks: ChunkSizes): void {
    for (const [id, sizeBytes] of chunks) {
      const slot = this.#slots.get(id) ?? this.#addSlot(id, sizeBytes + TRAILER_BYTES);
      if (slot.pins++ > 0) continue;
      this.#evictable.delete(id);
      this.#pinnedBytes += slot.fileBytes;
      this.#pinnedChunks++;
    }
  }

  /** Erases the chunks whose last pin this is, and returns their ids. */
  async unpin(ids: Iterable<string>): Promise<string[]> {
    const freed: string[] = [];
    for (const id of ids) {
      const slot = this.#slots.get(id);
      if (!slot?.pins || --slot.pins > 0) continue;
      this.#pinnedBytes -= slot.fileBytes;
      this.#pinnedChunks--;
      this.discard(id);
      freed.push(id);
    }
    await this.#erased;
    this.settle();
    return freed;
  }

  /** Erases a chunk, unless it is pinned. */
  discard(id: string): void {
    const slot = this.#slots.get(id);
    if (slot?.pins === 0) this.#unstore(id, slot);
  }

  /** Gives the node back what the pool has claimed and does not use. */
  settle(): void {
    try {
      if (!this.#closed && this.pool.owned) this.space.settle(this.#slotBytes);
    } catch {
      this.meters.errors++;
    }
  }

  /** Resolves once nothing more will be written. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#files.idle();
  }

  async #write(id: string, slot: Slot, data: Uint8Array): Promise<boolean> {
    try {
      await this.#files.write(id, data, this.#erased);
    } catch (error) {
      if (this.#slots.get(id) === slot) this.#unstore(id, slot);
      throw error;
    } finally {
      slot.writing = undefined;
    }
    // If it was discarded meanwhile, its erasure is next in line.
    if (this.#slots.get(id) === slot) this.#markStored(id, slot);
    return slot.stored;
  }

  #addSlot(id: string, fileBytes: number): Slot {
    const slot = { fileBytes, pins: 0, stored: false, writing: undefined };
    this.#slots.set(id, slot);
    this.#slotBytes += fileBytes;
    return slot;
  }

  #markStored(id: string, slot: Slot): void {
    slot.stored = true;
    this.storedBytes += slot.fileBytes;
    this.touch(id);
  }

  /** A pinned chunk keeps its slot, so that there is room when it is fetched again. */
  #unstore(id: string, slot: Slot): void {
    if (!this.#closed && (slot.stored || slot.writing)) {
      this.#erased = Promise.all([this.#erased, this.#files.erase(id)]).then(() => {});
    }
    if (slot.stored) this.storedBytes -= slot.fileBytes;
    slot.stored = false;
    if (slot.pins > 0) return;
    this.#evictable.delete(id);
    this.#slots.delete(id);
    this.#slotBytes -= slot.fileBytes;
  }

  #evictDownTo(mostBytes: number): boolean {
    while (this.#slotBytes > mostBytes || this.#slots.size >= MAX_CHUNKS) {
      const id = this.#evictable.evict();
      if (id === undefined) return false;
      this.discard(id);
    }
    return true;
  }
}
