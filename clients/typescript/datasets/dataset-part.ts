import type { Selector } from "../../../proto/contract/selector-index.js";
import type { Parts } from "../parts.js";
import type { DatasetStats, Datasets } from "./api.js";
import { hostOf } from "./client-host.js";
import { Counters } from "./counters.js";
import { DatasetClient } from "./dataset-client.js";
import { Keeper } from "./keeper.js";
import { JOB } from "./role.js";
import { Spill } from "./spill.js";

const UNUSED = new Counters();

function warn(message: string): void {
  process.emitWarning(message, "OncecacheWarning");
}

/** The datasets of one client. Without a disk tier, nothing of it runs until they are first used. */
export class DatasetPart {
  readonly #parts: Parts;
  #started: { readonly keeper: Keeper; readonly calls: Datasets } | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
    const { datasets, codec } = parts.settings;
    if (datasets.disk === undefined) return;
    const { keeper } = this.#start();
    parts.mirror.secondTier = new Spill(keeper, codec, datasets.disk.spillBytes);
    // Whatever stops the tiers from opening is thrown to the first call that needs them.
    keeper.tiers().catch(() => {});
  }

  get calls(): Datasets {
    return this.#start().calls;
  }

  /** For this client's own invalidations, whose events may come only after its next read. */
  outdate(selector: Selector): void {
    this.#started?.keeper.current?.manifests.outdate(selector);
  }

  stats(): DatasetStats {
    const keeper = this.#started?.keeper;
    const { readLatency, writeLatency, ...counts } = keeper?.context.counters ?? UNUSED;
    const tiers = keeper?.current?.ended.aborted ? undefined : keeper?.current;
    const staged = tiers?.holdings?.within("").filter(({ record }) => record.complete) ?? [];
    return {
      poolId: tiers?.holdings?.disk.pool.id,
      ...counts,
      memoryBytes: tiers?.memory.sizeBytes ?? 0,
      diskBytes: tiers?.holdings?.disk.storedBytes ?? 0,
      stagedDatasets: staged.length,
      stagedBytes: staged.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0),
      diskReadLatency: readLatency.snapshot(),
      diskWriteLatency: writeLatency.snapshot(),
    };
  }

  async close(): Promise<void> {
    await this.#started?.keeper.close("wipe");
  }

  #start(): { readonly keeper: Keeper; readonly calls: Datasets } {
    if (this.#started === undefined) {
      const keeper = new Keeper(hostOf(this.#parts, warn), this.#parts.settings.datasets, JOB);
      this.#started = { keeper, calls: new DatasetClient(keeper) };
      if (this.#parts.connection.closing) void this.close();
    }
    return this.#started;
  }
}
