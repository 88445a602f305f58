import { invalid, overLimit } from "../core/error.js";

/** A flag for compression, and the message's length. */
export const FRAME_HEADER_BYTES = 5;

/** Fills in the header that `frame` has room for. */
export function withFrameHeader(frame: Buffer): Buffer {
  frame[0] = 0;
  frame.writeUInt32BE(frame.length - FRAME_HEADER_BYTES, 1);
  return frame;
}

/** Passes the bytes on, and throws if they end inside a frame. Connect overlooks an end straight after a header. */
export async function* endingBetweenFrames(pieces: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
  const header: number[] = [];
  let lackingBytes = 0;
  for await (const piece of pieces) {
    let at = lackingBytes;
    while (at < piece.length) {
      if (header.push(piece[at++] as number) === FRAME_HEADER_BYTES)
        at += Buffer.from(header.splice(0)).readUInt32BE(1);
    }
    lackingBytes = at - piece.length;
    yield piece;
  }
  if (header.length + lackingBytes > 0) throw invalid("message", "is cut short");
}

/** Cuts a stream of bytes into gRPC's uncompressed messages. One that arrives whole is not copied. */
export class FrameReader {
  /** Holds the unfinished frame. It grows with what has arrived, never with what a header claims. */
  #partial = Buffer.alloc(0);
  #partialBytes = 0;

  constructor(
    private readonly maxMessageBytes: number,
    private readonly onMessage: (message: Buffer) => void,
  ) {}

  get midFrame(): boolean {
    return this.#partialBytes > 0;
  }

  accept(piece: Buffer): void {
    let at = 0;
    while (at < piece.length) {
      const frameBytes = this.midFrame ? undefined : this.#frameBytes(piece, at, piece.length);
      if (frameBytes !== undefined && at + frameBytes <= piece.length) {
        this.onMessage(piece.subarray(at + FRAME_HEADER_BYTES, at + frameBytes));
        at += frameBytes;
      } else {
        at += this.#gather(piece.subarray(at));
      }
    }
  }

  /** Undefined while the header is not whole. */
  #frameBytes(bytes: Buffer, start: number, end: number): number | undefined {
    if (end - start < FRAME_HEADER_BYTES) return undefined;
    if (bytes[start] !== 0) throw invalid("message", "is marked as compressed, but grpc-encoding names no compression");
    const sizeBytes = bytes.readUInt32BE(start + 1);
    if (sizeBytes > this.maxMessageBytes) throw overLimit("message", sizeBytes, this.maxMessageBytes, "bytes");
    return FRAME_HEADER_BYTES + sizeBytes;
  }

  /** Takes what the unfinished frame lacks, or its header lacks, and returns how much that was. */
  #gather(piece: Buffer): number {
    const wantedBytes = this.#frameBytes(this.#partial, 0, this.#partialBytes) ?? FRAME_HEADER_BYTES;
    const takenBytes = Math.min(piece.length, wantedBytes - this.#partialBytes);
    const heldBytes = this.#partialBytes + takenBytes;
    if (heldBytes > this.#partial.length) {
      const larger = Buffer.allocUnsafe(Math.min(wantedBytes, 16 * heldBytes));
      this.#partial.copy(larger, 0, 0, this.#partialBytes);
      this.#partial = larger;
    }
    piece.copy(this.#partial, this.#partialBytes, 0, takenBytes);
    this.#partialBytes = heldBytes;
    if (this.#frameBytes(this.#partial, 0, heldBytes) === heldBytes) {
      const message = this.#partial.subarray(FRAME_HEADER_BYTES, heldBytes);
      this.#partial = Buffer.alloc(0);
      this.#partialBytes = 0;
      this.onMessage(message);
    }
    return takenBytes;
  }
}
