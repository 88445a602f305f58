import { type Dirent, readdirSync, rmdirSync } from "node:fs";
import { join } from "node:path";
import { visitAll } from "../../../proto/contract/turns.js";
import { erase, eraseNow, isMissing } from "./erase.js";
import { CHUNKS, DATASETS, DESCRIPTION, HOLD_LOCK, OFFER, OWNER_LOCK, refuseLink } from "./layout.js";

const PARALLEL_ERASURES = 8;
/**
 * Anything not named goes at 0. A wipe that is interrupted must leave no dataset that lacks its chunks, and no data
 * in a folder that a scrub does not recognise. The offer outlasts the data, so its stager leaves only when that is gone.
 */
const ORDER = new Map([
  [DATASETS, -2],
  [CHUNKS, -1],
  [OFFER, 1],
  [DESCRIPTION, 2],
  [OWNER_LOCK, 3],
  [HOLD_LOCK, 4],
]);

type Removal = { readonly path: string; readonly isFolder: boolean };

function entriesOf(folder: string): Dirent[] {
  refuseLink(folder);
  try {
    return readdirSync(folder, { withFileTypes: true });
  } catch (error) {
    if (isMissing(error)) return [];
    throw error;
  }
}

/** Each step is removals that may overlap. */
function* stepsUnder(folder: string): Generator<Removal[]> {
  const entries = entriesOf(folder);
  yield entries.flatMap((entry) => (entry.isDirectory() ? [] : { path: join(folder, entry.name), isFolder: false }));
  for (const entry of entries) if (entry.isDirectory()) yield* stepsUnder(join(folder, entry.name));
  yield [{ path: folder, isFolder: true }];
}

/** A file that will not go saves no other data. It does keep the pool recognisable, for the next scrub. */
function* stepsOfPool(folder: string, failures: readonly unknown[]): Generator<Removal[]> {
  const rankOf = ({ name }: Dirent): number => ORDER.get(name) ?? 0;
  for (const entry of entriesOf(folder).sort((a, b) => rankOf(a) - rankOf(b))) {
    if (failures.length > 0 && [DESCRIPTION, OWNER_LOCK, HOLD_LOCK].includes(entry.name)) return;
    const path = join(folder, entry.name);
    if (entry.isDirectory()) yield* stepsUnder(path);
    else yield [{ path, isFolder: false }];
  }
  yield [{ path: folder, isFolder: true }];
}

function removeEmpty(folder: string): void {
  try {
    rmdirSync(folder);
  } catch (error) {
    if (!isMissing(error)) throw error;
  }
}

/** Erases a pool's folder. The caller holds the lock that allows it. */
export async function wipeFolder(folder: string): Promise<void> {
  const failures: unknown[] = [];
  for (const step of stepsOfPool(folder, failures)) {
    await visitAll(step, PARALLEL_ERASURES, async ({ path, isFolder }) => {
      try {
        await (isFolder ? removeEmpty : erase)(path);
      } catch (error) {
        failures.push(error);
      }
    });
  }
  if (failures.length > 0) throw failures[0];
}

export function wipeFolderNow(folder: string): void {
  const failures: unknown[] = [];
  for (const step of stepsOfPool(folder, failures)) {
    for (const { path, isFolder } of step) {
      try {
        (isFolder ? removeEmpty : eraseNow)(path);
      } catch (error) {
        failures.push(error);
      }
    }
  }
  if (failures.length > 0) throw failures[0];
}
