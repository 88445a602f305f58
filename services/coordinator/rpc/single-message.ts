import { type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { compressionGzip } from "@connectrpc/connect-node";
import { Turns } from "../../../proto/contract/turns.js";
import { WireReader } from "../../../proto/contract/wire/reader.js";
import { invalid, overLimit } from "../core/error.js";
import type { Limits } from "../core/limits.js";
import { unreadable } from "./connect-error.js";
import { FRAME_HEADER_BYTES, withFrameHeader } from "./grpc-frames.js";

/** Well over what any valid request has, besides its tags. Parsing this many takes a fraction of a second. */
const MAX_PARTS = 256 * 1024;
const LENGTH_DELIMITED = 2;

/** A top-level field is one part. A nested message counts as its bytes, which is the most it could hold. */
function countBinaryParts(message: Buffer, schema: DescMessage, most: number): number {
  const flat = schema.fields.filter(({ scalar }) => scalar === ScalarType.STRING || scalar === ScalarType.BYTES);
  const flatNumbers = flat.map(({ number }) => number);
  const reader = new WireReader(message);
  let parts = 0;
  for (; parts <= most && reader.hasMore(message.length); parts++) {
    const tag = reader.uint32();
    const nested = tag >= 8 && (tag & 7) === LENGTH_DELIMITED && !flatNumbers.includes(tag >>> 3);
    if (nested) parts += reader.bytes(message.length).length;
    else reader.skip(tag, message.length);
  }
  return parts;
}

/** Every member and element follows one of these marks, and a value in base64 has none. */
function countJsonParts(message: Buffer, most: number): number {
  let parts = 0;
  for (const mark of Buffer.from("{[,")) {
    for (let at = message.indexOf(mark); at >= 0 && parts <= most; at = message.indexOf(mark, at + 1)) parts++;
  }
  return parts;
}

/** The header that names the compression of a request's messages, and whether they come in frames. */
function framingOf(contentType: string): { encodingHeader: string; framed: boolean } {
  if (contentType.startsWith("application/grpc")) return { encodingHeader: "grpc-encoding", framed: true };
  const framed = contentType.startsWith("application/connect+");
  return { encodingHeader: framed ? "connect-content-encoding" : "content-encoding", framed };
}

/**
 * Reads the message of a request that has only one, before Connect does. There has to be room for a large value, and
 * Connect would parse as many bytes of tiny fields in one step of many seconds, and inflate any number at once.
 */
export class SingleMessages {
  /** Room for base64, and for a value somewhat over the limit to be refused by name. */
  readonly maxBytes: number;
  readonly #maxParts: number;
  readonly #inflations = new Turns(2);

  constructor({ maxUnaryValueBytes, maxTags }: Limits) {
    this.maxBytes = 2 * maxUnaryValueBytes + 1024 * 1024;
    this.#maxParts = MAX_PARTS + maxTags;
  }

  /** Returns the body for Connect to read. That is no longer compressed, so `header` is changed to match. */
  screen(body: AsyncIterable<Uint8Array>, header: Headers, schema: DescMessage): AsyncIterable<Uint8Array> {
    const contentType = header.get("content-type")?.toLowerCase() ?? "";
    const { encodingHeader, framed } = framingOf(contentType);
    const gzip = header.get(encodingHeader) === compressionGzip.name;
    const announcedBytes = Number(header.get("content-length")) - (framed ? FRAME_HEADER_BYTES : 0);
    header.delete("content-length");
    if (gzip) header.delete(encodingHeader);
    const json = /^[^;]*json/.test(contentType);
    return this.#read(body, { framed, gzip, announcedBytes }, (message) => this.#checkParts(message, json, schema));
  }

  async *#read(
    body: AsyncIterable<Uint8Array>,
    { framed, gzip, announcedBytes }: { framed: boolean; gzip: boolean; announcedBytes: number },
    check: (message: Buffer) => void,
  ): AsyncIterable<Uint8Array> {
    if (announcedBytes > this.maxBytes) throw overLimit("message", announcedBytes, this.maxBytes, "bytes");
    const whole = await this.#collect(body, framed ? FRAME_HEADER_BYTES : 0);
    let message = framed ? this.#unframe(whole, gzip) : whole;
    const compressed = framed ? whole[0] === 1 : gzip && whole.length > 0;
    if (compressed) message = await this.#inflations.run(() => this.#inflate(message));
    check(message);
    if (!compressed) yield whole;
    else yield framed ? withFrameHeader(Buffer.concat([Buffer.alloc(FRAME_HEADER_BYTES), message])) : message;
  }

  async #collect(body: AsyncIterable<Uint8Array>, headerBytes: number): Promise<Buffer> {
    const pieces: Uint8Array[] = [];
    let sizeBytes = -headerBytes;
    for await (const piece of body) {
      sizeBytes += piece.length;
      if (sizeBytes > this.maxBytes) throw overLimit("message", sizeBytes, this.maxBytes, "bytes or more");
      pieces.push(piece);
    }
    return Buffer.concat(pieces);
  }

  #unframe(frame: Buffer, gzip: boolean): Buffer {
    const sizeBytes = frame.length - FRAME_HEADER_BYTES;
    if (sizeBytes < 0 || frame.readUInt32BE(1) > sizeBytes) throw invalid("message", "is cut short");
    if (frame.readUInt32BE(1) < sizeBytes) throw invalid("message", "is followed by more, and this call takes one");
    if (frame.readUInt8() > (gzip ? 1 : 0)) throw invalid("message", "is marked as compressed, but not with gzip");
    return frame.subarray(FRAME_HEADER_BYTES);
  }

  async #inflate(message: Buffer): Promise<Buffer> {
    try {
      const { buffer, byteOffset, length } = await compressionGzip.decompress(message, this.maxBytes);
      return Buffer.from(buffer, byteOffset, length);
    } catch (error) {
      throw unreadable(error);
    }
  }

  #checkParts(message: Buffer, json: boolean, schema: DescMessage): void {
    const most = this.#maxParts;
    let parts: number;
    try {
      parts = json ? countJsonParts(message, most) : countBinaryParts(message, schema, most);
    } catch (error) {
      throw unreadable(error);
    }
    if (parts > most) throw overLimit("message", parts, most, "parts or more");
  }
}
