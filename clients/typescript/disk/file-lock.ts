import { closeSync, constants, fstatSync, lstatSync, openSync } from "node:fs";
import { createRequire } from "node:module";
import { FILE_MODE } from "./layout.js";

interface NativeLocks {
  tryLock(fd: number, options: { shared: boolean }): boolean;
}

let native: NativeLocks | undefined;

/** Not loaded before the first lock, so that a client with no disk tier runs no native code. */
export function nativeLocks(): NativeLocks {
  native ??= createRequire(import.meta.url)("fs-native-extensions") as NativeLocks;
  return native;
}

/** A lock that the system takes back when its process dies. */
export class FileLock {
  #fd: number | undefined;

  private constructor(fd: number) {
    this.#fd = fd;
  }

  /** Undefined: somebody else's lock is in the way. Throws ENOENT for a missing file, unless told to create it. */
  static take(path: string, kind: "shared" | "exclusive", { create = false } = {}): FileLock | undefined {
    const fd = openSync(path, constants.O_RDWR | constants.O_NOFOLLOW | (create ? constants.O_CREAT : 0), FILE_MODE);
    let locked = false;
    try {
      locked = nativeLocks().tryLock(fd, { shared: kind === "shared" });
    } finally {
      if (!locked) closeSync(fd);
    }
    return locked ? new FileLock(fd) : undefined;
  }

  /** False once the locked file has been removed or replaced, after which the lock keeps nobody out. */
  isOn(path: string): boolean {
    if (this.#fd === undefined) return false;
    const locked = fstatSync(this.#fd, { bigint: true });
    const named = lstatSync(path, { bigint: true, throwIfNoEntry: false });
    return named?.dev === locked.dev && named.ino === locked.ino;
  }

  release(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }
}
