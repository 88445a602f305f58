import { overloaded } from "../core/error.js";

/** The bytes of values and bodies on their way in or out, over all connections. */
export class InFlight {
  sizeBytes = 0;
  readonly #readers = new Map<Uint8Array, number>();

  constructor(readonly maxBytes: number) {}

  reserve(sizeBytes: number): void {
    if (this.sizeBytes + sizeBytes > this.maxBytes) throw overloaded("maxInFlightBytes", this.maxBytes);
    this.sizeBytes += sizeBytes;
  }

  release(sizeBytes: number): void {
    this.sizeBytes -= sizeBytes;
  }

  /** A value sent to many readers at once is in memory once, and counts once. */
  share(value: Uint8Array): void {
    const readers = this.#readers.get(value) ?? 0;
    if (readers === 0) this.reserve(value.length);
    this.#readers.set(value, readers + 1);
  }

  unshare(value: Uint8Array): void {
    const readers = (this.#readers.get(value) ?? 0) - 1;
    if (readers > 0) this.#readers.set(value, readers);
    else if (this.#readers.delete(value)) this.release(value.length);
  }
}
