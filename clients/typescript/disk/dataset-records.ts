import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { erase } from "./erase.js";
import { DATASETS, SHA256_HEX, sha256Hex } from "./layout.js";
import { readSealed, writeSealed } from "./sealed-file.js";

/** One version of a file. */
export interface Manifest {
  readonly sizeBytes: number;
  /** The size of every chunk but the last. */
  readonly chunkBytes: number;
  /** Each chunk's SHA-256, in lower-case hex. */
  readonly chunkIds: readonly string[];
}

export interface StagedFile extends Manifest {
  readonly path: string;
}

export interface DatasetRecord {
  readonly path: string;
  readonly complete: boolean;
  readonly stagedAt: string;
  readonly files: readonly StagedFile[];
}

/** Ids become file names, so none is taken on trust. */
export function isManifest(value: unknown): value is Manifest {
  const { sizeBytes, chunkBytes, chunkIds } = Object(value);
  if (!Number.isSafeInteger(sizeBytes) || sizeBytes < 0 || !Number.isSafeInteger(chunkBytes) || chunkBytes < 1) {
    return false;
  }
  if (!Array.isArray(chunkIds) || chunkIds.length !== Math.ceil(sizeBytes / chunkBytes)) return false;
  return chunkIds.every((id) => typeof id === "string" && SHA256_HEX.test(id));
}

function isRecord(value: unknown): value is DatasetRecord {
  const { path, complete, stagedAt, files } = Object(value);
  if (typeof path !== "string" || typeof complete !== "boolean" || typeof stagedAt !== "string") return false;
  return Array.isArray(files) && files.every((file) => typeof file?.path === "string" && isManifest(file));
}

export function recordFile(poolFolder: string, path: string): string {
  return join(poolFolder, DATASETS, sha256Hex(path));
}

export function writeRecord(poolFolder: string, record: DatasetRecord): Promise<void> {
  return writeSealed(recordFile(poolFolder, record.path), Buffer.from(JSON.stringify(record)));
}

export function eraseRecord(poolFolder: string, path: string): Promise<void> {
  return erase(recordFile(poolFolder, path));
}

/** A pool's datasets by path, and the files in its `datasets` folder that are not intact records. */
export async function readRecords(poolFolder: string): Promise<{ records: DatasetRecord[]; damaged: string[] }> {
  const records: DatasetRecord[] = [];
  const damaged: string[] = [];
  for (const name of await readdir(join(poolFolder, DATASETS))) {
    const file = join(poolFolder, DATASETS, name);
    const record: unknown = await readSealed(file)
      .then((data) => JSON.parse(data.toString()))
      .catch(() => undefined);
    if (isRecord(record) && file === recordFile(poolFolder, record.path)) records.push(record);
    else damaged.push(file);
  }
  return { records: records.sort((a, b) => (a.path < b.path ? -1 : 1)), damaged };
}
