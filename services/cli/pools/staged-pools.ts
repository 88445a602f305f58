// Looking at pools and releasing their datasets needs no coordinator.
import { readdir } from "node:fs/promises";
import { basename, join } from "node:path";
import type { DatasetStatus } from "../../../clients/typescript/datasets/api.js";
import { Holdings, stagedOf, statusOf } from "../../../clients/typescript/datasets/holdings.js";
import { DiskMeters } from "../../../clients/typescript/disk/chunk-files.js";
import { readRecords } from "../../../clients/typescript/disk/dataset-records.js";
import { DiskTier } from "../../../clients/typescript/disk/disk-tier.js";
import { isMissing } from "../../../clients/typescript/disk/erase.js";
import { CHUNKS, descriptionOf, poolFolders } from "../../../clients/typescript/disk/layout.js";
import { isHeld, isOffered, Pool } from "../../../clients/typescript/disk/pool.js";
import { isWithin } from "../../../proto/contract/dataset.js";
import { asOwner } from "./as-owner.js";

/** Which datasets a command means. */
export interface Scope {
  readonly dir: string;
  readonly namespace: string | undefined;
  readonly poolId: string | undefined;
  /** Those at or under this normal path. */
  readonly path: string;
}

export interface PoolDataset extends DatasetStatus {
  readonly namespace: string;
  /** Waiting for a job, in use by a job or a stager, or left for the next scrub. */
  readonly poolState: "offered" | "busy" | "abandoned";
  readonly storedChunks: number;
}

async function datasetsIn(folder: string, path: string): Promise<PoolDataset[]> {
  try {
    const namespace = descriptionOf(folder)?.namespace;
    if (namespace === undefined) return [];
    const { records } = await readRecords(folder);
    const stored = new Set(await readdir(join(folder, CHUNKS)));
    const poolState = isHeld(folder) ? (isOffered(folder) ? "offered" : "busy") : "abandoned";
    return records
      .filter((record) => isWithin(record.path, path))
      .map(stagedOf)
      .map((staged) => {
        const storedChunks = [...staged.chunks.keys()].filter((id) => stored.has(id)).length;
        return { ...statusOf(staged, basename(folder)), namespace, poolState, storedChunks };
      });
  } catch (error) {
    // It is being wiped.
    if (isMissing(error)) return [];
    throw error;
  }
}

function foldersOf({ dir, namespace, poolId }: Scope): string[] {
  return poolFolders(dir, namespace).filter((folder) => poolId === undefined || basename(folder) === poolId);
}

export async function stagedDatasets(scope: Scope): Promise<PoolDataset[]> {
  const found: PoolDataset[] = [];
  for (const folder of foldersOf(scope))
    found.push(...((await asOwner(folder, () => datasetsIn(folder, scope.path))) ?? []));
  return found;
}

/** A pool with nothing left in it goes too, which ends the process that holds it. */
async function releaseIn(pool: Pool, path: string): Promise<void> {
  try {
    const { records } = await readRecords(pool.folder);
    if (records.every((record) => isWithin(record.path, path))) return await pool.wipe();
    const nothingNew = { maxBytes: 0, maxNodeBytes: 0 };
    const holdings = new Holdings(new DiskTier(pool, () => nothingNew, new DiskMeters()), () => {});
    await holdings.load();
    await holdings.release(path);
  } finally {
    pool.leave();
  }
}

/** What a running job has adopted is its own to release, and is reported as busy. */
export async function releaseDatasets(scope: Scope): Promise<{ released: PoolDataset[]; busy: PoolDataset[] }> {
  const report = { released: [] as PoolDataset[], busy: [] as PoolDataset[] };
  for (const folder of foldersOf(scope)) {
    await asOwner(folder, async () => {
      const datasets = await datasetsIn(folder, scope.path);
      const pool = datasets.length === 0 ? "unknown" : await Pool.open(folder);
      if (pool === "unknown") return;
      if (pool !== "busy") await releaseIn(pool, scope.path);
      report[pool === "busy" ? "busy" : "released"].push(...datasets);
    });
  }
  return report;
}
