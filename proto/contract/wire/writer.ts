/** Below this many units, a loop is quicker than a call into the runtime. */
const SHORT_TEXT = 64;

/**
 * Writes protobuf's wire format for the generated writers. It works from a message's last byte to its first, so that
 * each length is known when it has to be written. Its one buffer grows to the largest message and is used again.
 */
export class WireWriter {
  #bytes = Buffer.allocUnsafeSlow(4096);
  #at = this.#bytes.length;

  get sizeBytes(): number {
    return this.#bytes.length - this.#at;
  }

  reset(): void {
    this.#at = this.#bytes.length;
  }

  /** A copy of what has been written, after `headerBytes` that are left for the caller to fill. */
  copy(headerBytes: number): Buffer {
    const copy = Buffer.allocUnsafe(headerBytes + this.sizeBytes);
    this.#bytes.copy(copy, headerBytes, this.#at);
    return copy;
  }

  /** Writes the length of all that was written since `sizeBytes` was `end`. */
  lengthSince(end: number): void {
    this.uint32(this.sizeBytes - end);
  }

  uint32(value: number): void {
    if (value >>> 0 !== value) throw new RangeError(`${value} is not a uint32`);
    const sizeBytes = value < 0x80 ? 1 : ((38 - Math.clz32(value)) / 7) | 0;
    let at = this.#reserve(sizeBytes);
    let rest = value;
    for (; rest >= 0x80; rest >>>= 7) this.#bytes[at++] = rest | 0x80;
    this.#bytes[at] = rest;
  }

  int32(value: number): void {
    if (value >= 0) this.uint32(value);
    else this.int64(BigInt(value));
  }

  bool(value: boolean): void {
    this.uint32(value ? 1 : 0);
  }

  uint64(value: bigint): void {
    const number = Number(value);
    if (number < 2 ** 32) return void this.uint32(number);
    const groups: number[] = [];
    for (let rest = value; rest > 0n; rest >>= 7n) groups.push(Number(rest & 0x7fn) | (rest < 0x80n ? 0 : 0x80));
    const at = this.#reserve(groups.length);
    this.#bytes.set(groups, at);
  }

  int64(value: bigint): void {
    this.uint64(value < 0n ? BigInt.asUintN(64, value) : value);
  }

  double(value: number): void {
    const at = this.#reserve(8);
    this.#bytes.writeDoubleLE(value, at);
  }

  bytes(value: Uint8Array): void {
    const at = this.#reserve(value.length);
    this.#bytes.set(value, at);
    this.uint32(value.length);
  }

  string(value: string): void {
    const end = this.sizeBytes;
    if (value.length >= SHORT_TEXT || !this.#ascii(value)) {
      const at = this.#reserve(Buffer.byteLength(value));
      this.#bytes.write(value, at);
    }
    this.lengthSince(end);
  }

  /** Writes nothing, and returns false, if the text is not ASCII. */
  #ascii(text: string): boolean {
    const at = this.#reserve(text.length);
    const bytes = this.#bytes;
    let bits = 0;
    for (let index = 0; index < text.length; index++) {
      const unit = text.charCodeAt(index);
      bits |= unit;
      bytes[at + index] = unit;
    }
    if (bits >= 0x80) this.#at += text.length;
    return bits < 0x80;
  }

  /** Returns the offset of the room it made. This may replace the buffer, so read `#bytes` only afterwards. */
  #reserve(sizeBytes: number): number {
    if (sizeBytes > this.#at) {
      const written = this.#bytes.subarray(this.#at);
      this.#bytes = Buffer.allocUnsafeSlow(2 * (written.length + sizeBytes));
      this.#at = this.#bytes.length - written.length;
      this.#bytes.set(written, this.#at);
    }
    this.#at -= sizeBytes;
    return this.#at;
  }
}
