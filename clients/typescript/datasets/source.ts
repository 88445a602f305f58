import { isUint8Array } from "node:util/types";
import {
  isWithin,
  MAX_DATASET_DEPTH,
  MAX_DATASET_FILES,
  MAX_SOURCE_CHUNK_BYTES,
  normalPath,
  pathProblem,
} from "../../../proto/contract/dataset.js";
import { isManifest, type Manifest } from "../disk/dataset-records.js";
import { CacheError, invalid, kindOf } from "../error.js";
import type { Chunk, DatasetSource, ListedFile } from "./api.js";

export interface SourceManifest extends Manifest {
  /** Lets a source say that nothing has changed, instead of saying it all again. */
  readonly version?: string;
}

/** A DatasetSource in the form that the tiers use, which spares the coordinator's chunks a copy. */
export interface Source {
  list(path: string, signal: AbortSignal): Promise<readonly ListedFile[]>;
  manifest(path: string, known: SourceManifest | undefined, signal: AbortSignal): Promise<SourceManifest>;
  /** Fills `data`, which is as long as the chunk. The caller checks it against the id. */
  readChunk(chunk: Chunk, data: Buffer, signal: AbortSignal): Promise<void>;
  write(path: string, data: Uint8Array, signal: AbortSignal): Promise<void>;
}

export function hasCode(error: unknown, code: string): boolean {
  return Object(error).code === code;
}

export function changedError(path: string): CacheError {
  return new CacheError("CHANGED", `${JSON.stringify(path)} has changed at its source since its manifest was read`);
}

export function readOnlyError(): CacheError {
  return new CacheError("PERMISSION_DENIED", "the dataset source is read-only");
}

export function isUsableManifest(value: unknown): value is Manifest {
  return isManifest(value) && Math.min(value.chunkBytes, value.sizeBytes) <= MAX_SOURCE_CHUNK_BYTES;
}

function checkListing(start: string, files: readonly ListedFile[]): ListedFile[] {
  const refuse = (problem: string): CacheError =>
    new CacheError("LIMIT_EXCEEDED", `${JSON.stringify(start)} ${problem}`);
  if (!Array.isArray(files)) throw invalid(`source.list must resolve to an array: got ${kindOf(files)}`);
  if (files.length > MAX_DATASET_FILES) throw refuse(`has more than ${MAX_DATASET_FILES} files`);
  return files.map((file) => {
    const { path, sizeBytes } = Object(file);
    const named = typeof path === "string" && !pathProblem(path) && isWithin(normalPath(path), start);
    if (!named || !Number.isSafeInteger(sizeBytes) || sizeBytes < 0) {
      throw invalid(`source.list must give each file's sizeBytes, and its whole path under ${JSON.stringify(start)}`);
    }
    const depth = normalPath(normalPath(path).slice(start.length)).split("/").length - 1;
    if (depth > MAX_DATASET_DEPTH) throw refuse(`has folders more than ${MAX_DATASET_DEPTH} deep`);
    return { path: normalPath(path), sizeBytes };
  });
}

/** Holds a caller's own source to the rules that the coordinator keeps by itself. */
export function pluggedSource(source: DatasetSource): Source {
  return {
    list: async (path, signal) => checkListing(path, await source.list(path, signal)),
    async manifest(path, _known, signal) {
      const manifest = await source.manifest(path, signal);
      if (!isUsableManifest(manifest)) {
        throw invalid("source.manifest must give sizeBytes, chunkBytes up to 16 MiB, and each chunk's SHA-256 in hex");
      }
      return { sizeBytes: manifest.sizeBytes, chunkBytes: manifest.chunkBytes, chunkIds: [...manifest.chunkIds] };
    },
    async readChunk(chunk, data, signal) {
      const bytes = await source.readChunk({ ...chunk }, signal);
      if (!isUint8Array(bytes)) throw invalid(`source.readChunk must resolve to bytes: got ${kindOf(bytes)}`);
      if (bytes.length !== data.length) throw changedError(chunk.path);
      data.set(bytes);
    },
    async write(path, data, signal) {
      if (source.write === undefined) throw readOnlyError();
      await source.write(path, data, signal);
    },
  };
}
