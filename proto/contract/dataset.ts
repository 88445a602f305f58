/** The size of the chunks that a coordinator cuts files into. */
export const SOURCE_CHUNK_BYTES = 1024 * 1024;
/** The largest chunk that any manifest may name. */
export const MAX_SOURCE_CHUNK_BYTES = 16 * 1024 * 1024;
export const CHUNK_ID_BYTES = 32;
export const MAX_PATH_BYTES = 4096;
/** Levels of folders below a dataset's path. */
export const MAX_DATASET_DEPTH = 10;
export const MAX_DATASET_FILES = 100_000;
export const MAX_WORKLOAD_BYTES = 256;
/** A dataset call that is still working sends a message at least this often. */
export const KEEPALIVE_MS = 5000;

/** Why a text cannot be a dataset path, to follow the word "path". Undefined: it can. */
export function pathProblem(path: string): string | undefined {
  const sizeBytes = Buffer.byteLength(path);
  if (sizeBytes > MAX_PATH_BYTES) return `has ${sizeBytes} bytes; the limit is ${MAX_PATH_BYTES}`;
  if (path.includes("\0")) return "must not contain a NUL";
  if (/\p{Surrogate}/u.test(path)) return "must be well-formed Unicode";
  if (path.split("/").includes("..")) return `must not contain "..": got ${JSON.stringify(path)}`;
  return undefined;
}

/** The one spelling of a path. The whole source is the empty path. */
export function normalPath(path: string): string {
  return path
    .split("/")
    .filter((part) => part !== "" && part !== ".")
    .join("/");
}

/** Whether a normal path is `folder` or lies under it. */
export function isWithin(path: string, folder: string): boolean {
  return folder === "" || path === folder || path.startsWith(`${folder}/`);
}
