import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import type { Cache, ConnectOptions } from "../api.js";
import { Client } from "../client.js";
import { connect } from "../connect.js";
import { readRecords, recordFile, writeRecord } from "../disk/dataset-records.js";
import { DATASETS, DRAFT_SUFFIX, descriptionOf, isOwnFolder, poolFolders } from "../disk/layout.js";
import { isHeld, isOffered, Pool } from "../disk/pool.js";
import { scrubPool } from "../disk/scrub.js";
import type { DatasetStatus, DiskOptions, StageOptions } from "./api.js";
import { hostOf } from "./client-host.js";
import { DatasetClient } from "./dataset-client.js";
import { Keeper } from "./keeper.js";
import { type DiskSettings, datasetSettingsOf, pathArgument } from "./options.js";
import { namedPool } from "./role.js";

const OFFER_POLL_MS = 100;

export interface StagerOptions {
  readonly connection: ConnectOptions;
  readonly disk: DiskOptions;
  readonly workload: string | undefined;
  readonly path: string;
  /** Never join a pool that another stager has on offer. */
  readonly separate: boolean;
  warn(message: string): void;
}

/** Stages a dataset for another process, and keeps its pool alive until that one comes. */
export class Stager {
  readonly #cache: Cache;
  readonly #keeper: Keeper;
  readonly #path: string;

  constructor(private readonly options: StagerOptions) {
    this.#path = pathArgument(options.path);
    const settings = datasetSettingsOf(options.disk, { memoryMaxBytes: 0, workload: options.workload }, process.env);
    this.#cache = connect({ ...options.connection, mirror: false, disk: false });
    this.#keeper = new Keeper(hostOf(Client.partsOf(this.#cache as Client), options.warn), settings, {
      needsCoordinator: true,
      findPool: async (disk, namespace, warn) =>
        (await namedPool(disk, namespace, warn)) ?? this.#earlierPool(disk, namespace),
      use: () => {},
    });
  }

  stage(options: StageOptions): Promise<DatasetStatus> {
    return new DatasetClient(this.#keeper).stage(this.#path, options);
  }

  /** Lets a job adopt the pool, and resolves to its id. */
  async offer(): Promise<string> {
    const { holdings } = await this.#keeper.tiers();
    if (!holdings?.get(this.#path)?.record.complete)
      throw new Error("the staged pool was wiped before it could be offered");
    holdings.disk.pool.offer();
    return holdings.disk.pool.id;
  }

  /** False: another daemon holds the offer, so this one need not stay. */
  becomeDaemon(): boolean {
    return this.#keeper.current?.holdings?.disk.pool.becomeDaemon() === true;
  }

  /** Resolves when the pool has been adopted or released, or `stop` aborts. Rejects if it had to be wiped. */
  async hold(stop: AbortSignal): Promise<void> {
    const tiers = this.#keeper.current;
    const folder = tiers?.holdings?.disk.pool.folder;
    if (tiers === undefined || folder === undefined) throw new Error("the staged pool was wiped");
    while (!stop.aborted && !tiers.ended.aborted && isOffered(folder)) await delay(OFFER_POLL_MS);
    tiers.ended.throwIfAborted();
    if (!stop.aborted) return;
    // As a scrub would, so that a pool which a job or another stager holds by now is spared.
    await this.#keeper.close("leave");
    await scrubPool(folder);
  }

  /** A pool with a dataset in it, finished or not, stays for whoever holds it or for the next attempt. */
  async close(): Promise<void> {
    const isEmpty = this.#keeper.current?.holdings?.within("").length === 0;
    const closed = this.#keeper.close(isEmpty ? "wipe" : "leave");
    // Not awaited: with no mirror and no lease it owes the coordinator nothing, and a silent one would hold up a Ctrl-C.
    void this.#cache.close();
    await closed;
  }

  /** One that an earlier run of the same command has on offer, or left behind. */
  async #earlierPool({ dir, poolId }: DiskSettings, namespace: string | undefined): Promise<Pool | undefined> {
    if (poolId !== "") return undefined;
    for (const folder of poolFolders(dir, namespace)) {
      const hasDataset = isOwnFolder(folder) && existsSync(recordFile(folder, this.#path));
      if (!hasDataset || descriptionOf(folder)?.namespace !== namespace) continue;
      const held = isHeld(folder);
      // A dead pool's other datasets would come back to life as snapshots that nobody asked for.
      const suits = held ? isOffered(folder) && !this.options.separate : recordCount(folder) === 1;
      const pool = suits ? await Pool.open(folder) : undefined;
      if (!(pool instanceof Pool)) continue;
      if (!held) await reopen(pool);
      return pool;
    }
    return undefined;
  }
}

/** Nobody counts on a dead pool's snapshot. Its chunks save fetching, but the caller is owed the source as it is now. */
async function reopen(pool: Pool): Promise<void> {
  try {
    pool.withdraw();
    for (const record of (await readRecords(pool.folder)).records) {
      if (record.complete) await writeRecord(pool.folder, { ...record, complete: false });
    }
  } catch (error) {
    pool.leave();
    throw error;
  }
}

function recordCount(folder: string): number {
  return readdirSync(join(folder, DATASETS)).filter((name) => !name.endsWith(DRAFT_SUFFIX)).length;
}
