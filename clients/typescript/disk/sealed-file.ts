// A sealed file is its data followed by the data's CRC32.
import { close, constants, open, readv } from "node:fs";
import { lstat, rename, writeFile } from "node:fs/promises";
import { promisify } from "node:util";
import { crc32 } from "node:zlib";
import { erase } from "./erase.js";
import { DRAFT_SUFFIX, FILE_MODE } from "./layout.js";

export const TRAILER_BYTES = 4;
const READ_FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;
const openFile = promisify(open);
const readVectors = promisify(readv);

/** Nothing is flushed: a file that a power cut tears fails its check, and is fetched again. */
export async function writeSealed(path: string, data: Uint8Array): Promise<void> {
  const trailer = Buffer.alloc(TRAILER_BYTES);
  trailer.writeUInt32LE(crc32(data));
  const draft = path + DRAFT_SUFFIX;
  try {
    await writeFile(draft, [data, trailer], { mode: FILE_MODE });
    await rename(draft, path);
  } catch (error) {
    await erase(draft).catch(() => {});
    throw error;
  }
}

/** Fills `data` straight from the file, which must be exactly that long and intact. */
export async function readSealedInto(path: string, data: Uint8Array): Promise<void> {
  // The spare byte shows a file that is too long, without a call to stat.
  const trailer = Buffer.alloc(TRAILER_BYTES + 1);
  const fd = await openFile(path, READ_FLAGS);
  const { bytesRead } = await readVectors(fd, [data, trailer], 0).finally(() => close(fd, () => {}));
  if (bytesRead !== data.length + TRAILER_BYTES) throw new Error(`${path} has the wrong length`);
  if (trailer.readUInt32LE() !== crc32(data)) throw new Error(`${path} does not match its checksum`);
}

export async function readSealed(path: string): Promise<Buffer> {
  const data = Buffer.allocUnsafeSlow(Math.max(0, (await lstat(path)).size - TRAILER_BYTES));
  await readSealedInto(path, data);
  return data;
}
