// The layout is described under "The saved mirror" in docs/typescript.md.
import { crc32 } from "node:zlib";

const MAGIC = Buffer.from("oncecache mirror 1\n");
const LENGTH_BYTES = 4;

export interface SavedHeader {
  readonly namespace: string;
  readonly codec: string;
  readonly cursor: string;
  readonly shredMark: string;
  /** Unix time. */
  readonly savedAtMs: number;
}

export interface SavedEntry {
  readonly key: string;
  readonly tags: readonly string[];
  readonly subject: string;
  readonly fingerprint: string;
  /** What was left at `savedAtMs`. Null: it never expires. */
  readonly ttlMs: number | null;
  readonly computeMs: number;
  readonly bytes: Uint8Array;
}

function uint32(number: number): Buffer {
  const bytes = Buffer.alloc(LENGTH_BYTES);
  bytes.writeUInt32BE(number);
  return bytes;
}

export function encodeSaved(header: SavedHeader, entries: readonly SavedEntry[]): Buffer {
  const json = (value: unknown): Buffer => Buffer.from(JSON.stringify(value));
  const records = [json(header), ...entries.flatMap(({ bytes, ...facts }) => [json(facts), bytes])];
  const file = Buffer.concat([MAGIC, ...records.flatMap((record) => [uint32(record.length), record]), uint32(0)]);
  file.writeUInt32BE(crc32(file.subarray(0, -LENGTH_BYTES)), file.length - LENGTH_BYTES);
  return file;
}

/** Throws unless the bytes are a whole saved mirror of this version. */
export function decodeSaved(file: Buffer): { header: SavedHeader; entries: SavedEntry[] } {
  const body = file.subarray(0, -LENGTH_BYTES);
  if (!body.subarray(0, MAGIC.length).equals(MAGIC)) throw new Error("not a saved mirror of this version");
  if (crc32(body) !== file.readUInt32BE(body.length)) throw new Error("the saved mirror is damaged");
  let offset = MAGIC.length;
  const record = (): Buffer => {
    const start = offset + LENGTH_BYTES;
    offset = start + body.readUInt32BE(offset);
    return body.subarray(start, offset);
  };
  const header = JSON.parse(record().toString());
  const entries: SavedEntry[] = [];
  while (offset < body.length) entries.push({ ...JSON.parse(record().toString()), bytes: record() });
  return { header, entries };
}
