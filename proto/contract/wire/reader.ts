import { isUtf8 } from "node:buffer";

export const NO_BYTES: Uint8Array = new Uint8Array();

const TRUNCATED = "a field runs past the end of its message";

/** Revisions and TTLs repeat within a batch, and making a bigint is slow. */
let lastNumber = 0;
let lastBigint = 0n;

/** Reads protobuf's wire format for the generated readers. `end` is the offset at which the current message ends. */
export class WireReader {
  readonly #bytes: Buffer;
  readonly #buffer: ArrayBufferLike;
  readonly #offset: number;
  #at = 0;
  /** The upper 32 bits of the varint last read. */
  #high = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
    this.#buffer = bytes.buffer;
    this.#offset = bytes.byteOffset;
  }

  hasMore(end: number): boolean {
    if (this.#at > end) throw new RangeError(TRUNCATED);
    return this.#at < end;
  }

  uint32(): number {
    const byte = this.#bytes[this.#at] ?? 0x80;
    if (byte >= 0x80) return this.#varint();
    this.#at++;
    return byte;
  }

  int32(): number {
    return this.uint32() | 0;
  }

  bool(): boolean {
    return this.#varint() !== 0 || this.#high !== 0;
  }

  uint64(): bigint {
    const low = this.#varint();
    if (this.#high !== 0) return (BigInt(this.#high) << 32n) | BigInt(low);
    if (low !== lastNumber) {
      lastNumber = low;
      lastBigint = BigInt(low);
    }
    return lastBigint;
  }

  int64(): bigint {
    const value = this.uint64();
    return this.#high < 2 ** 31 ? value : BigInt.asIntN(64, value);
  }

  double(end: number): number {
    return this.#bytes.readDoubleLE(this.#advance(8, end));
  }

  /** Reads a length, and returns the offset at which that many bytes end. */
  length(end: number): number {
    const sizeBytes = this.uint32();
    if (sizeBytes > end - this.#at) throw new RangeError(TRUNCATED);
    return this.#at + sizeBytes;
  }

  /** A view of the message, not a copy. */
  bytes(end: number): Uint8Array {
    const sizeBytes = this.uint32();
    return new Uint8Array(this.#buffer, this.#offset + this.#advance(sizeBytes, end), sizeBytes);
  }

  string(end: number): string {
    const bytes = this.#bytes;
    const start = this.#advance(this.uint32(), end);
    const stop = this.#at;
    let bits = 0;
    for (let at = start; at < stop; at++) bits |= bytes[at] as number;
    if (bits < 0x80) return bytes.toString("latin1", start, stop);
    if (!isUtf8(bytes.subarray(start, stop))) throw new RangeError("a string is not UTF-8");
    return bytes.toString("utf8", start, stop);
  }

  /** Passes over a field that a later release has added. */
  skip(tag: number, end: number): void {
    const wireType = tag & 7;
    if (tag < 8) throw new RangeError("a field has the number 0");
    if (wireType === 0) this.#varint();
    else if (wireType === 1) this.#advance(8, end);
    else if (wireType === 2) this.#advance(this.uint32(), end);
    else if (wireType === 5) this.#advance(4, end);
    else throw new RangeError(`a field has the wire type ${wireType}`);
  }

  /** Returns where it was. */
  #advance(sizeBytes: number, end: number): number {
    const start = this.#at;
    if (sizeBytes > end - start) throw new RangeError(TRUNCATED);
    this.#at += sizeBytes;
    return start;
  }

  /** Returns the lower 32 bits. */
  #varint(): number {
    let low = 0;
    let high = 0;
    for (let shift = 0; shift < 70; shift += 7) {
      const byte = this.#bytes[this.#at++];
      if (byte === undefined) throw new RangeError(TRUNCATED);
      const bits = byte & 0x7f;
      if (shift < 32) low |= bits << shift;
      if (shift >= 28) high |= shift === 28 ? bits >> 4 : bits << (shift - 32);
      if (byte < 0x80) {
        this.#high = high >>> 0;
        return low >>> 0;
      }
    }
    throw new RangeError("a varint is longer than 10 bytes");
  }
}
