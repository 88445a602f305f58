import { UseOrder } from "../disk/use-order.js";

/** What a chunk costs at least, so that tiny ones cannot grow the index without end. */
const LEAST_COST_BYTES = 512;
const MAX_SPARE_BYTES = 16 * 1024 * 1024;
/** Smaller buffers are cheap to make, and seldom of the same size twice. */
const LEAST_SPARE_BYTES = 64 * 1024;

/** Chunks in memory. Its buffers are zeroed when they leave, so a reader copies from one before it next awaits. */
export class MemoryTier {
  sizeBytes = 0;
  readonly #chunks = new Map<string, Buffer>();
  readonly #order = new UseOrder();
  /** Used again, because waiting for the collector to free evicted chunks would let memory run far past the limit. */
  #spares: Buffer[] = [];
  #costBytes = 0;

  constructor(public maxBytes: number) {}

  get(id: string): Buffer | undefined {
    const data = this.#chunks.get(id);
    if (data !== undefined) this.#order.use(id);
    return data;
  }

  /** A buffer for a chunk. Pass it on to `keep` or `giveBack`. */
  borrow(sizeBytes: number): Buffer {
    const spare = this.#spares[0]?.length === sizeBytes ? this.#spares.pop() : undefined;
    return spare ?? Buffer.allocUnsafeSlow(sizeBytes);
  }

  giveBack(data: Buffer): void {
    data.fill(0);
    const spareBytes = this.#spares[0]?.length ?? LEAST_SPARE_BYTES;
    // The largest size is that of whole chunks. All others are the ends of files.
    if (data.length > spareBytes) this.#spares = [];
    if (data.length >= spareBytes && this.#spares.length * data.length < MAX_SPARE_BYTES) this.#spares.push(data);
  }

  /**
   * A scan is a read that is longer than the tier. Let in freely, it would push out every hot chunk and then its own,
   * with no hit to show for it. It takes only unused room, and leaves half for the dead buffers that it churns up.
   */
  keep(id: string, data: Buffer, isScan = false): void {
    const costBytes = Math.max(LEAST_COST_BYTES, data.length);
    const roomBytes = isScan ? this.maxBytes / 2 - this.#costBytes : this.maxBytes;
    if (costBytes > roomBytes || this.#chunks.has(id)) {
      this.giveBack(data);
      return;
    }
    while (this.#costBytes + costBytes > this.maxBytes) this.drop(this.#order.evict() as string);
    this.#chunks.set(id, data);
    this.#order.use(id);
    this.#costBytes += costBytes;
    this.sizeBytes += data.length;
  }

  drop(id: string): void {
    const data = this.#chunks.get(id);
    if (data === undefined) return;
    this.#chunks.delete(id);
    this.#order.delete(id);
    this.#costBytes -= Math.max(LEAST_COST_BYTES, data.length);
    this.sizeBytes -= data.length;
    this.giveBack(data);
  }

  /** Zeroes every chunk, and keeps none from now on. */
  close(): void {
    this.maxBytes = 0;
    for (const id of this.#chunks.keys()) this.drop(id);
    this.#spares = [];
  }
}
