import { type Dirent, readdirSync, rmdirSync } from "node:fs";
import { join } from "node:path";
import { visitAll } from "../../../proto/contract/turns.js";
import { erase, eraseNow, isMissing } from "./erase.js";
import { CHUNKS, DATASETS, DESCRIPTION, HOLD_LOCK, OFFER, OWNER_LOCK } from "./layout.js";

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

type Step = { readonly files: readonly string[] } | { readonly emptyFolder: string };

function entriesOf(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true });
  } catch (error) {
    if (isMissing(error)) return [];
    throw error;
  }
}

function* stepsUnder(folder: string): Generator<Step> {
  const entries = entriesOf(folder);
  yield { files: entries.filter((entry) => !entry.isDirectory()).map(({ name }) => join(folder, name)) };
  for (const entry of entries) if (entry.isDirectory()) yield* stepsUnder(join(folder, entry.name));
  yield { emptyFolder: folder };
}

function* stepsOfPool(folder: string): Generator<Step> {
  for (const entry of entriesOf(folder).sort((a, b) => (ORDER.get(a.name) ?? 0) - (ORDER.get(b.name) ?? 0))) {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) yield* stepsUnder(path);
    else yield { files: [path] };
  }
  yield { emptyFolder: folder };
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
  for (const step of stepsOfPool(folder)) {
    if ("files" in step) await visitAll(step.files, PARALLEL_ERASURES, erase);
    else removeEmpty(step.emptyFolder);
  }
}

export function wipeFolderNow(folder: string): void {
  for (const step of stepsOfPool(folder)) {
    if ("files" in step) step.files.forEach(eraseNow);
    else removeEmpty(step.emptyFolder);
  }
}
