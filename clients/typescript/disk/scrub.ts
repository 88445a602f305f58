import { existsSync, lstatSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { isMissing } from "./erase.js";
import { FileLock } from "./file-lock.js";
import * as layout from "./layout.js";
import { wipeFolder } from "./wipe.js";

/** Creating a pool takes milliseconds, so after this long its creator is dead. */
const CREATION_MS = 60_000;
const FIRST_FILES = [layout.HOLD_LOCK, layout.OWNER_LOCK, layout.USAGE, layout.DESCRIPTION + layout.DRAFT_SUFFIX];

export interface ScrubReport {
  /** The folders of pools that were wiped. */
  readonly wiped: string[];
  /** Those of pools that a process holds. */
  readonly live: string[];
  readonly failed: { folder: string; error: string }[];
}

/** Runs `task` with the rights of a pool's owner, or passes the pool over by answering undefined. */
export type AsOwner = <T>(folder: string, task: () => Promise<T>) => Promise<T | undefined>;

const ownPoolsOnly: AsOwner = async (folder, task) => (layout.isOwnFolder(folder) ? task() : undefined);

function isSettled(folder: string): boolean {
  return Date.now() - lstatSync(folder).mtimeMs >= CREATION_MS;
}

/** What is left when a process dies while creating a pool, or in the last steps of wiping one. */
function isHusk(folder: string): boolean {
  if (!isSettled(folder)) return false;
  const isFirst = (name: string): boolean =>
    FIRST_FILES.includes(name) ||
    ([layout.CHUNKS, layout.DATASETS].includes(name) && readdirSync(join(folder, name)).length === 0);
  return readdirSync(folder).every(isFirst);
}

/** Wipes the folder if it is a pool that nobody holds. Undefined: it is not a pool. */
export async function scrubPool(folder: string): Promise<"wiped" | "live" | undefined> {
  let lock: FileLock | undefined;
  try {
    const described = layout.descriptionOf(folder) !== undefined;
    if (!described && !isHusk(folder)) return undefined;
    // A cleaner of old temporary files may have taken one lock, and that must not save the data for ever.
    const lostHold = described && !existsSync(join(folder, layout.HOLD_LOCK)) && isSettled(folder);
    lock = FileLock.take(join(folder, lostHold ? layout.OWNER_LOCK : layout.HOLD_LOCK), "exclusive");
    if (lock === undefined) return "live";
    await wipeFolder(folder);
    return "wiped";
  } catch (error) {
    // Its owner, or another scrub, got there first.
    if (isMissing(error)) return undefined;
    throw error;
  } finally {
    lock?.release();
  }
}

/** One pool that cannot be wiped does not save the others. */
export async function scrub(dir: string, asOwner = ownPoolsOnly): Promise<ScrubReport> {
  const report: ScrubReport = { wiped: [], live: [], failed: [] };
  for (const folder of layout.poolFolders(dir)) {
    try {
      const outcome = await asOwner(folder, () => scrubPool(folder));
      if (outcome !== undefined) report[outcome].push(folder);
    } catch (error) {
      report.failed.push({ folder, error: (error as Error).message });
    }
  }
  return report;
}
