import { lstatSync } from "node:fs";
import { nativeLocks } from "../../../clients/typescript/disk/file-lock.js";
import { isOwnFolder } from "../../../clients/typescript/disk/layout.js";

/**
 * Root may work on anybody's pool, but only with that user's rights. Otherwise a link planted in a pool could turn
 * root's wipe on any file of the machine. The rights are the whole process's, so tasks must not overlap.
 */
export async function asOwner<T>(folder: string, task: () => Promise<T>): Promise<T | undefined> {
  if (isOwnFolder(folder)) return task();
  const stats = lstatSync(folder, { throwIfNoEntry: false });
  const { geteuid, getegid, seteuid, setegid, getgroups, setgroups } = process;
  if (!stats?.isDirectory() || geteuid?.() !== 0 || !getegid || !seteuid || !setegid || !getgroups || !setgroups) {
    return undefined;
  }
  // The user may be unable to read this installation.
  nativeLocks();
  const [gid, groups] = [getegid(), getgroups()];
  try {
    setgroups([]);
    setegid(stats.gid);
    seteuid(stats.uid);
    return isOwnFolder(folder) ? await task() : undefined;
  } finally {
    seteuid(0);
    setegid(gid);
    setgroups(groups);
  }
}
