import { statfsSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { poolFolders, smallText, USAGE } from "./layout.js";

const NODE_SHARE = 0.8;
const FULL_SHARE = 0.9;
const MAX_SPARE_BYTES = 64 * 1024 * 1024;
/** Network file systems report the size of a transfer, which can be far more than a small file takes. */
const MAX_BLOCK_BYTES = 4096;
/** A pool at the node's limit asks again this often, not for every chunk. */
const REFUSAL_MS = 1000;

export interface FileSystemSize {
  readonly usedBytes: number;
  readonly availableBytes: number;
  /** A file takes a whole number of these. */
  readonly blockBytes?: number;
}

/** As `df` counts: blocks that are reserved for root are neither. */
function sizeOf(folder: string): FileSystemSize {
  const { blocks, bfree, bavail, bsize } = statfsSync(folder);
  return {
    usedBytes: (blocks - bfree) * bsize,
    availableBytes: bavail * bsize,
    blockBytes: Math.min(bsize, MAX_BLOCK_BYTES),
  };
}

function claimOf(folder: string): number {
  return Math.max(0, Number(smallText(join(folder, USAGE))) || 0);
}

/** One pool's share of its node. */
export class NodeSpace {
  #claimedBytes = 0;
  #refusedAtMs = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly folder: string,
    private readonly measure = sizeOf,
  ) {}

  /** What can still be written before the file system is 90% full. */
  headroomBytes(): number {
    const { usedBytes, availableBytes } = this.measure(this.folder);
    return Math.max(0, Math.floor(FULL_SHARE * (usedBytes + availableBytes)) - usedBytes);
  }

  /** What files of these sizes take of the file system. */
  footprintBytes(sizes: readonly number[]): number {
    const blockBytes = this.measure(this.folder).blockBytes || 1;
    return sizes.reduce((sum, sizeBytes) => sum + Math.ceil(sizeBytes / blockBytes) * blockBytes, 0);
  }

  /** Tries to claim `wantedBytes` in all, and answers with what the pool may hold now, which may be more or less. */
  claim(wantedBytes: number, maxNodeBytes: number): number {
    if (wantedBytes <= this.#claimedBytes) return this.#claimedBytes;
    const askedBytes = wantedBytes + Math.min(MAX_SPARE_BYTES, Math.floor(wantedBytes / 16));
    // Written before the others are read. If both of two pools read first, each would see room that the other takes.
    this.#publish(askedBytes);
    const { usedBytes, availableBytes } = this.measure(this.folder);
    let leftBytes = Math.min(maxNodeBytes, Math.floor(NODE_SHARE * (usedBytes + availableBytes)));
    for (const other of poolFolders(dirname(dirname(this.folder)))) {
      if (other !== this.folder) leftBytes -= claimOf(other);
    }
    this.settle(Math.max(this.#claimedBytes, Math.min(askedBytes, leftBytes)));
    if (this.#claimedBytes < wantedBytes) this.#refusedAtMs = performance.now();
    return this.#claimedBytes;
  }

  /** As `claim`, for a caller that can do without. */
  claimCheaply(wantedBytes: number, maxNodeBytes: number): number {
    const justRefused = performance.now() - this.#refusedAtMs < REFUSAL_MS;
    return justRefused ? this.#claimedBytes : this.claim(wantedBytes, maxNodeBytes);
  }

  /** Sets the claim to what the pool really holds. */
  settle(heldBytes: number): void {
    this.#claimedBytes = heldBytes;
    this.#refusedAtMs = Number.NEGATIVE_INFINITY;
    this.#publish(heldBytes);
  }

  #publish(claimBytes: number): void {
    writeFileSync(join(this.folder, USAGE), String(claimBytes).padEnd(20), { flag: "r+" });
  }
}
