import { basename } from "node:path";
import { descriptionOf, poolFolders } from "../disk/layout.js";
import { Pool } from "../disk/pool.js";
import type { DiskSettings } from "./options.js";

/** What differs between a job and `oncecache stage`. */
export interface Role {
  /** Whether to fail, instead of falling back, when no coordinator answers at the start. */
  readonly needsCoordinator: boolean;
  /** An existing pool to use. The namespace is undefined while nobody has said which it is. */
  findPool(
    disk: DiskSettings,
    namespace: string | undefined,
    warn: (message: string) => void,
  ): Promise<Pool | undefined>;
  /** Told of each pool that comes into use. */
  use(pool: Pool): void;
}

export async function namedPool(
  { dir, poolId }: DiskSettings,
  namespace: string | undefined,
  warn: (message: string) => void,
): Promise<Pool | undefined> {
  if (poolId === "") return undefined;
  // The id is compared with names and never joined to a path, so it may be any text.
  const folder = poolFolders(dir, namespace).find((folder) => basename(folder) === poolId);
  const fits = folder !== undefined && (namespace === undefined || descriptionOf(folder)?.namespace === namespace);
  const pool = fits ? await Pool.open(folder) : "unknown";
  if (pool instanceof Pool) return pool;
  warn(`pool ${JSON.stringify(poolId)} is ${pool} in ${dir}; starting a fresh pool`);
  return undefined;
}

export const JOB: Role = { needsCoordinator: false, findPool: namedPool, use: (pool) => pool.accept() };
