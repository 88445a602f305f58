// The flush matters: without it, unlinking discards the zeros while they are still only in the page cache.
import { closeSync, constants, fdatasyncSync, fstatSync, openSync, rmSync, writeSync } from "node:fs";
import { open, unlink } from "node:fs/promises";

const OVERWRITE = constants.O_WRONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;
let zeroBlock: Buffer | undefined;

function zeros(mostBytes: number): Buffer {
  zeroBlock ??= Buffer.alloc(1024 * 1024);
  return zeroBlock.subarray(0, mostBytes);
}

export function isMissing(error: unknown): boolean {
  return (error as NodeJS.ErrnoException).code === "ENOENT";
}

async function overwrite(path: string): Promise<void> {
  const file = await open(path, OVERWRITE);
  try {
    const { size } = await file.stat();
    for (let done = 0; done < size; ) done += (await file.write(zeros(size - done))).bytesWritten;
    if (size > 0) await file.datasync();
  } finally {
    await file.close();
  }
}

function overwriteNow(path: string): void {
  const fd = openSync(path, OVERWRITE);
  try {
    const { size } = fstatSync(fd);
    for (let done = 0; done < size; ) done += writeSync(fd, zeros(size - done));
    if (size > 0) fdatasyncSync(fd);
  } finally {
    closeSync(fd);
  }
}

/** Overwrites a file with zeros and unlinks it. What cannot be overwritten, such as a link, is still unlinked. */
export async function erase(path: string): Promise<void> {
  await overwrite(path).catch(() => {});
  await unlink(path).catch((error: unknown) => {
    if (!isMissing(error)) throw error;
  });
}

/** As `erase`, for a process that is exiting and gets no further turn of its event loop. */
export function eraseNow(path: string): void {
  try {
    overwriteNow(path);
  } catch {
    // Unlinking is all that is left to do.
  }
  rmSync(path, { force: true });
}
