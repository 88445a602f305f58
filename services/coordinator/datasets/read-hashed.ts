import { subtle } from "node:crypto";
import type { FileHandle } from "node:fs/promises";

/** Reads into `data` and hashes it, both off the event loop. Undefined: the file ends sooner. */
export async function readHashed(handle: FileHandle, offset: number, data: Buffer): Promise<Buffer | undefined> {
  for (let filled = 0; filled < data.length; ) {
    const { bytesRead } = await handle.read(data, filled, data.length - filled, offset + filled);
    if (bytesRead === 0) return undefined;
    filled += bytesRead;
  }
  return Buffer.from(await subtle.digest("SHA-256", data));
}
