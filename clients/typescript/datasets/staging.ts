import { MAX_DATASET_FILES } from "../../../proto/contract/dataset.js";
import { visitAll } from "../../../proto/contract/turns.js";
import { formatSize } from "../../../proto/contract/units.js";
import type { StagedFile } from "../disk/dataset-records.js";
import { CacheError, invalid } from "../error.js";
import type { Chunk, DatasetStatus, StageProgress } from "./api.js";
import { cannotFit, type Holdings, poolFault, type Staged, stagedOf, statusOf } from "./holdings.js";
import { piecesOf } from "./pieces.js";
import { retrying, unlessAborted } from "./retry.js";
import { hasCode } from "./source.js";
import type { Tiers } from "./tiers.js";

const PARALLEL_MANIFESTS = 16;
const PARALLEL_CHUNKS = 8;
const ATTEMPTS = 3;
/** Enough for a coordinator to restart under a staging that may have run for an hour. */
const OUTAGE_PATIENCE_MS = 10_000;

function holdingsOf(tiers: Tiers): Holdings {
  const { settings, rules } = tiers.context;
  if (settings.disk === undefined) throw invalid("staging needs a disk tier: give disk.dir, or set ONCECACHE_DIR");
  if (!rules().staging) throw new CacheError("PERMISSION_DENIED", "the policy does not allow staging");
  if (rules().mode === "bypass") throw invalid("nothing can be staged in bypass mode");
  tiers.checkHealth();
  const holdings = tiers.openPool();
  if (holdings === undefined)
    throw new CacheError("UNAVAILABLE", "nothing is stored until a coordinator answers again");
  return holdings;
}

/** One call of `stage`. */
export class Staging {
  readonly #holdings: Holdings;

  constructor(
    private readonly tiers: Tiers,
    private readonly path: string,
    private readonly signal: AbortSignal,
    private readonly report: (progress: StageProgress) => void,
  ) {
    signal.throwIfAborted();
    this.#holdings = holdingsOf(tiers);
  }

  async run(): Promise<DatasetStatus> {
    const holdings = this.#holdings;
    const earlier = holdings.get(this.path);
    if (earlier?.record.complete) {
      await this.#fetch(earlier);
      return statusOf(earlier, holdings.disk.pool.id);
    }
    for (let attempt = 1; ; attempt++) {
      let planned = false;
      try {
        const files = await this.#plan(() => {
          planned = true;
        });
        const staged = stagedOf({ path: this.path, complete: false, stagedAt: new Date().toISOString(), files });
        this.signal.throwIfAborted();
        await holdings.begin(staged);
        await this.#fetch(staged);
        this.signal.throwIfAborted();
        return statusOf(await holdings.complete(staged), holdings.disk.pool.id);
      } catch (error) {
        // A file changed or went away after it was listed. The chunks that are still wanted stay.
        const sourceMoved = planned && (hasCode(error, "CHANGED") || hasCode(error, "NOT_FOUND"));
        if (!sourceMoved || attempt === ATTEMPTS) throw error;
      }
    }
  }

  /** Files that are in a snapshot already are taken from it, so that overlapping snapshots never disagree. */
  async #plan(listed: () => void): Promise<StagedFile[]> {
    const { source, rules } = this.tiers.context;
    const holdings = this.#holdings;
    const files = holdings.filesWithin(this.path);
    if (holdings.snapshotOver(this.path) !== undefined) {
      if (files.size > 0) return [...files.values()];
      throw new CacheError("NOT_FOUND", `${JSON.stringify(this.path)} lies in a staged dataset that does not have it`);
    }
    const listing = await unlessAborted(source.list(this.path, this.signal), this.signal);
    const fresh = listing.filter(({ path }) => holdings.snapshotOver(path) === undefined);
    listed();
    // Checked exactly later on, but by then the source may have spent hours hashing.
    const sizeBytes = fresh.reduce((sum, file) => sum + file.sizeBytes, 0);
    if (sizeBytes > rules().maxBytes) {
      const limit = formatSize(rules().maxBytes);
      throw cannotFit(this.path, `it has ${formatSize(sizeBytes)}, and the limit for a process is ${limit}`);
    }
    if (files.size + fresh.length > MAX_DATASET_FILES)
      throw cannotFit(this.path, `it has over ${MAX_DATASET_FILES} files`);
    await visitAll(fresh, PARALLEL_MANIFESTS, async ({ path }) => {
      const { sizeBytes, chunkBytes, chunkIds } = await this.#patiently(() =>
        source.manifest(path, undefined, this.signal),
      );
      this.tiers.context.counters.manifestMisses++;
      files.set(path, { path, sizeBytes, chunkBytes, chunkIds });
    });
    return [...files.values()].sort((a, b) => (a.path < b.path ? -1 : 1));
  }

  async #fetch(staged: Staged): Promise<void> {
    const { clock } = this.tiers.context.host;
    const { disk } = this.#holdings;
    const chunks = new Map<string, Chunk>();
    for (const file of staged.record.files) {
      for (const { chunk } of piecesOf(file.path, file)) chunks.set(chunk.id, chunk);
    }
    const total = { totalChunks: chunks.size, totalBytes: 0 };
    for (const { sizeBytes } of chunks.values()) total.totalBytes += sizeBytes;
    const isScan = total.totalBytes > this.tiers.memory.maxBytes;
    const done = { chunks: 0, bytes: 0 };
    const startMs = clock.now();
    let fetchedBytes = 0;
    const report = (): void => {
      const bytesPerSecond = (1000 * fetchedBytes) / Math.max(1, clock.now() - startMs);
      const leftBytes = total.totalBytes - done.bytes;
      const remainingMs = leftBytes === 0 ? 0 : fetchedBytes === 0 ? undefined : (1000 * leftBytes) / bytesPerSecond;
      this.report({ ...done, ...total, bytesPerSecond, remainingMs });
    };
    report();
    // Those that are here come first, so that the time left is worked out from the ones that are not.
    const order = [...chunks.values()].sort((a, b) => Number(disk.has(b.id)) - Number(disk.has(a.id)));
    await visitAll(order, PARALLEL_CHUNKS, async (chunk) => {
      if (await this.#patiently(() => this.#secure(chunk, isScan))) fetchedBytes += chunk.sizeBytes;
      done.chunks++;
      done.bytes += chunk.sizeBytes;
      report();
    });
  }

  /** Makes sure that an intact copy is on disk. Resolves to whether one had to be put there. */
  async #secure(chunk: Chunk, isScan: boolean): Promise<boolean> {
    const { memory, chunks } = this.tiers;
    const { disk } = this.#holdings;
    const data = memory.borrow(chunk.sizeBytes);
    try {
      if (await disk.read(chunk.id, data)) return false;
      await chunks.take(chunk, (bytes) => void bytes.copy(data), isScan, this.signal);
      // A read passes over a disk that fails, but a staging must not.
      if (await disk.write(chunk.id, data).catch(poolFault)) return true;
      this.signal.throwIfAborted();
      throw cannotFit(this.path, "the file system is 90% full");
    } finally {
      memory.giveBack(data);
    }
  }

  #patiently<T>(attempt: () => Promise<T>): Promise<T> {
    this.signal.throwIfAborted();
    return retrying(["UNAVAILABLE"], OUTAGE_PATIENCE_MS, this.signal, () => unlessAborted(attempt(), this.signal));
  }
}
