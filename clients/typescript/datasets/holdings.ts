import { isWithin } from "../../../proto/contract/dataset.js";
import { type DatasetRecord, eraseRecord, readRecords, type StagedFile, writeRecord } from "../disk/dataset-records.js";
import type { ChunkSizes, DiskTier } from "../disk/disk-tier.js";
import { erase } from "../disk/erase.js";
import { CacheError } from "../error.js";
import type { Chunk, DatasetStatus } from "./api.js";
import { piecesOf } from "./pieces.js";

/** A dataset that is staged or on its way there. */
export interface Staged {
  readonly record: DatasetRecord;
  readonly files: ReadonlyMap<string, StagedFile>;
  readonly chunks: ChunkSizes;
  readonly sizeBytes: number;
}

export function stagedOf(record: DatasetRecord): Staged {
  const chunks = new Map<string, number>();
  let sizeBytes = 0;
  for (const file of record.files) {
    sizeBytes += file.sizeBytes;
    for (const { chunk } of piecesOf(file.path, file)) chunks.set(chunk.id, chunk.sizeBytes);
  }
  return { record, files: new Map(record.files.map((file) => [file.path, file])), chunks, sizeBytes };
}

export function statusOf({ record, files, chunks, sizeBytes }: Staged, poolId: string): DatasetStatus {
  const { path, complete, stagedAt } = record;
  return { path, poolId, complete, files: files.size, sizeBytes, chunks: chunks.size, stagedAt };
}

export function cannotFit(path: string, reason: string): CacheError {
  return new CacheError("LIMIT_EXCEEDED", `${JSON.stringify(path)} does not fit: ${reason}`);
}

export function poolFault(error: Error): never {
  throw new CacheError("INTERNAL", `cannot write to the pool: ${error.message}`, { cause: error });
}

/** What a pool keeps until it is released: staged datasets, and the files read in pinned mode. */
export class Holdings {
  readonly #datasets = new Map<string, Staged>();
  readonly #pinnedFiles = new Map<string, Set<string>>();

  /** `freed` is told of each chunk that a release erases. */
  constructor(
    readonly disk: DiskTier,
    private readonly freed: (id: string) => void,
  ) {}

  /** Takes over what another process staged. Resolves to the number of damaged records. */
  async load(): Promise<number> {
    const { records, damaged } = await readRecords(this.disk.pool.folder);
    for (const record of records) {
      const staged = stagedOf(record);
      this.#datasets.set(record.path, staged);
      this.disk.pin(staged.chunks);
    }
    for (const file of damaged) await erase(file);
    await this.disk.load();
    return damaged.length;
  }

  get(path: string): Staged | undefined {
    return this.#datasets.get(path);
  }

  within(folder: string): Staged[] {
    return [...this.#datasets.values()].filter(({ record }) => isWithin(record.path, folder));
  }

  /** The complete dataset that a path lies in. */
  snapshotOver(path: string): Staged | undefined {
    if (this.#datasets.size === 0) return undefined;
    for (let above = path; ; above = above.slice(0, Math.max(0, above.lastIndexOf("/")))) {
      const staged = this.#datasets.get(above);
      if (staged?.record.complete) return staged;
      if (above === "") return undefined;
    }
  }

  /** The files at or under a path that are in a complete dataset. */
  filesWithin(folder: string): Map<string, StagedFile> {
    const files = new Map<string, StagedFile>();
    for (const { record } of this.#datasets.values()) {
      if (!record.complete || !(isWithin(record.path, folder) || isWithin(folder, record.path))) continue;
      for (const file of record.files) if (isWithin(file.path, folder)) files.set(file.path, file);
    }
    return files;
  }

  /** Makes room for a dataset and records it as unfinished, in place of an earlier attempt. */
  async begin(staged: Staged): Promise<void> {
    const { path } = staged.record;
    const earlier = this.#datasets.get(path);
    // What only the earlier attempt needs must not count against this one.
    const outdated = [...(earlier?.chunks.keys() ?? [])].filter((id) => !staged.chunks.has(id));
    if (earlier !== undefined && outdated.length > 0) {
      this.#datasets.set(path, {
        ...earlier,
        chunks: new Map([...earlier.chunks].filter(([id]) => staged.chunks.has(id))),
      });
      await this.#unpin(outdated);
    }
    const problem = this.disk.reserve(staged.chunks);
    if (problem !== undefined) throw cannotFit(path, problem);
    const replaced = this.#datasets.get(path);
    this.#datasets.set(path, staged);
    await this.#unpin(replaced?.chunks.keys() ?? []);
    await writeRecord(this.disk.pool.folder, staged.record).catch(poolFault);
  }

  async complete(staged: Staged): Promise<Staged> {
    const next = { ...staged, record: { ...staged.record, complete: true } };
    await writeRecord(this.disk.pool.folder, next.record).catch(poolFault);
    this.#datasets.set(next.record.path, next);
    return next;
  }

  /** Keeps a chunk that was read in pinned mode. False: there is no room for it. */
  pinRead({ path, id, sizeBytes }: Chunk): boolean {
    const ids = this.#pinnedFiles.get(path) ?? new Set();
    if (ids.has(id)) return true;
    if (!this.disk.tryPin(id, sizeBytes)) return false;
    this.#pinnedFiles.set(path, ids.add(id));
    return true;
  }

  /** Resolves to whether anything was held at or under the path. */
  async release(folder: string): Promise<boolean> {
    const datasets = this.within(folder);
    for (const { record, chunks } of datasets) {
      this.#datasets.delete(record.path);
      await eraseRecord(this.disk.pool.folder, record.path).finally(() => this.#unpin(chunks.keys()));
    }
    const files = [...this.#pinnedFiles].filter(([path]) => isWithin(path, folder));
    for (const [path] of files) this.#pinnedFiles.delete(path);
    await this.#unpin(files.flatMap(([, ids]) => [...ids]));
    return datasets.length + files.length > 0;
  }

  async #unpin(ids: Iterable<string>): Promise<void> {
    for (const id of await this.disk.unpin(ids)) this.freed(id);
  }
}
