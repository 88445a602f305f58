import { z } from "zod";
import type { Fields } from "../http/fields.js";

/** A whole response, with no content coding. */
export interface StoredResponse {
  readonly status: number;
  readonly fields: Fields;
  /** Unix time at which its age was 0. */
  readonly bornAtMs: number;
  /** The request headers that it depends on, and the hash of their values in the request that fetched it. */
  readonly vary: readonly string[];
  readonly variant: string;
  /** Proves that an acknowledgement comes from somebody who was sent this response. */
  readonly ackSecret?: string | undefined;
  readonly body: Buffer;
}

const MAGIC = "OCR";
const VERSION = 1;
const PREAMBLE_BYTES = 8;

const headSchema = z.object({
  status: z.int().min(200).max(999),
  fields: z.array(z.tuple([z.string(), z.array(z.string())])),
  bornAtMs: z.number(),
  vary: z.array(z.string()),
  variant: z.string(),
  ackSecret: z.string().optional(),
});

/** "OCR", a version byte, the head's length in 32 big-endian bits, the head as JSON, and the body. */
export function encodeResponse({ body, fields, ...rest }: StoredResponse): Buffer {
  const head = Buffer.from(JSON.stringify({ ...rest, fields: [...fields] }));
  const preamble = Buffer.alloc(PREAMBLE_BYTES, MAGIC);
  preamble.writeUInt8(VERSION, 3);
  preamble.writeUInt32BE(head.length, 4);
  return Buffer.concat([preamble, head, body]);
}

/** The body shares the value's memory. Undefined for anything but a response in this version of the format. */
export function decodeResponse(value: Uint8Array): StoredResponse | undefined {
  const bytes = Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  if (bytes.length < PREAMBLE_BYTES || bytes.toString("latin1", 0, 3) !== MAGIC || bytes[3] !== VERSION)
    return undefined;
  const bodyStart = PREAMBLE_BYTES + bytes.readUInt32BE(4);
  if (bodyStart > bytes.length) return undefined;
  try {
    const head = headSchema.parse(JSON.parse(bytes.toString("utf8", PREAMBLE_BYTES, bodyStart)));
    return { ...head, fields: new Map(head.fields), body: bytes.subarray(bodyStart) };
  } catch {
    return undefined;
  }
}
