/** A larger value keeps a buffer of its own, whose cost of about 300 bytes no longer matters. */
export const MAX_SHELVED_BYTES = 16 * 1024;
const PAGE_BYTES = 256 * 1024;
/** Slot sizes between one power of two and the next, as a power of two: a slot wastes at most 1/32 of itself. */
const STEP_BITS = 5;
const MIN_STEP_BYTES = 16;

/** Whatever owns a value. The shelves change `place` when they move the value. */
export interface Shelved {
  readonly sizeBytes: number;
  /** The number of its slot, or the value itself. */
  place: number | Uint8Array;
}

/** Values of about one size, in slots of large pages, with no gaps: the last value moves into a slot that is freed. */
class Shelf {
  readonly #pages: Buffer[] = [];
  readonly #owners: Shelved[] = [];
  readonly #slotsPerPage: number;

  constructor(private readonly slotBytes: number) {
    this.#slotsPerPage = Math.floor(PAGE_BYTES / slotBytes);
  }

  add(owner: Shelved, value: Uint8Array): void {
    const slot = this.#owners.push(owner) - 1;
    if (slot === this.#pages.length * this.#slotsPerPage) this.#pages.push(Buffer.allocUnsafeSlow(PAGE_BYTES));
    this.#pageOf(slot).set(value, this.#offsetOf(slot));
    owner.place = slot;
  }

  copy(slot: number, sizeBytes: number): Uint8Array {
    const value = Buffer.allocUnsafe(sizeBytes);
    value.set(this.#view(slot, sizeBytes));
    return value;
  }

  remove(slot: number): void {
    const last = this.#owners.pop() as Shelved;
    const lastSlot = this.#owners.length;
    if (slot !== lastSlot) {
      this.#pageOf(slot).set(this.#view(lastSlot, last.sizeBytes), this.#offsetOf(slot));
      this.#owners[slot] = last;
      last.place = slot;
    }
    // Up to one page stays empty, so that a shelf at a page's edge does not allocate for every value.
    if (lastSlot <= (this.#pages.length - 2) * this.#slotsPerPage) this.#pages.pop();
  }

  #view(slot: number, sizeBytes: number): Uint8Array {
    return new Uint8Array(this.#pageOf(slot).buffer, this.#offsetOf(slot), sizeBytes);
  }

  #pageOf(slot: number): Buffer {
    return this.#pages[Math.floor(slot / this.#slotsPerPage)] as Buffer;
  }

  #offsetOf(slot: number): number {
    return (slot % this.#slotsPerPage) * this.slotBytes;
  }
}

/**
 * Where the stored values' bytes are. Small ones are packed, which leaves the garbage collector nothing to do for
 * them, and are copied out for each reader, so that a reader's bytes stay valid whatever is evicted.
 */
export class Shelves {
  readonly #bySlotBytes = new Map<number, Shelf>();

  /** Takes in the value that `owner.place` holds. A view is copied, or it would keep a whole network buffer alive. */
  add(owner: Shelved): void {
    const value = owner.place as Uint8Array;
    if (value.length <= MAX_SHELVED_BYTES) this.#shelfFor(value.length).add(owner, value);
    else if (value.length < value.buffer.byteLength) owner.place = new Uint8Array(value);
  }

  /** The bytes, which the reader may keep but not change. */
  read({ place, sizeBytes }: Shelved): Uint8Array {
    return typeof place === "number" ? this.#shelfFor(sizeBytes).copy(place, sizeBytes) : place;
  }

  /** The owner cannot be read afterwards. */
  remove(owner: Shelved): void {
    if (typeof owner.place === "number") this.#shelfFor(owner.sizeBytes).remove(owner.place);
    owner.place = -1;
  }

  #shelfFor(sizeBytes: number): Shelf {
    const stepBytes = Math.max(MIN_STEP_BYTES, 1 << Math.max(0, 31 - Math.clz32(sizeBytes) - STEP_BITS));
    const slotBytes = Math.max(1, Math.ceil(sizeBytes / stepBytes)) * stepBytes;
    let shelf = this.#bySlotBytes.get(slotBytes);
    if (shelf === undefined) {
      shelf = new Shelf(slotBytes);
      this.#bySlotBytes.set(slotBytes, shelf);
    }
    return shelf;
  }
}
