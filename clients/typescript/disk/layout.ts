// The names that docs/pool-format.md fixes.
import { createHash } from "node:crypto";
import { lstatSync, readdirSync, readFileSync, statSync } from "node:fs";
import { dirname, join } from "node:path";

export const HOLD_LOCK = "hold.lock";
export const OWNER_LOCK = "owner.lock";
export const DESCRIPTION = "pool.json";
export const USAGE = "usage";
export const OFFER = "offer";
export const CHUNKS = "chunks";
export const DATASETS = "datasets";
export const DRAFT_SUFFIX = ".tmp";
export const FOLDER_MODE = 0o700;
export const FILE_MODE = 0o600;
export const POOL_ID = /^[0-9a-f]{32}$/;
export const SHA256_HEX = /^[0-9a-f]{64}$/;

const FORMAT = "oncecache-pool";
const VERSION = 1;
const LONGEST_FOLDER_NAME = 200;

export interface PoolDescription {
  readonly namespace: string;
  readonly shredMark: string;
  /** A CachePolicy in protobuf JSON. */
  readonly policy?: unknown;
}

export function sha256Hex(data: string | Uint8Array): string {
  return createHash("sha256").update(data).digest("hex");
}

export function namespaceFolder(dir: string, namespace: string): string {
  const escaped = (text: string): string => Buffer.from(text).toString("hex").toUpperCase().replace(/../g, "%$&");
  const name = namespace.replace(/^\.|[^A-Za-z0-9_.-]+/gu, escaped);
  return join(dir, name.length > LONGEST_FOLDER_NAME ? `%%${sha256Hex(namespace)}` : name);
}

/** Real folders only: a link is not ours. One that is missing or another user's secret has none. */
function foldersIn(parent: string): string[] {
  try {
    return readdirSync(parent, { withFileTypes: true }).flatMap((entry) => (entry.isDirectory() ? [entry.name] : []));
  } catch {
    return [];
  }
}

/** Every folder under `dir` that is named like a pool, in one namespace or in all. */
export function poolFolders(dir: string, namespace?: string): string[] {
  const parents =
    namespace === undefined ? foldersIn(dir).map((name) => join(dir, name)) : [namespaceFolder(dir, namespace)];
  return parents.flatMap((parent) => foldersIn(parent).flatMap((id) => (POOL_ID.test(id) ? [join(parent, id)] : [])));
}

function isMe(uid: number): boolean {
  return uid === (process.geteuid?.() ?? uid);
}

/**
 * Why pools are not safe in a namespace's folder. Undefined: they are. Its owner can swap a pool for a link, sticky
 * bit or not, and the pool's wipe would then erase whatever the link leads to.
 */
export function namespaceFolderProblem(folder: string): string | undefined {
  const stats = lstatSync(folder, { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return `${folder} is not a real folder, so a scrub would not look there`;
  if (isMe(stats.uid) || stats.uid === 0 || stats.uid === statSync(dirname(folder)).uid) return undefined;
  return `${folder} belongs to user ${stats.uid}; a folder that users share must be root's`;
}

/** Whether the folder is this user's, in a place where no other user can swap it. */
export function isOwnFolder(folder: string): boolean {
  const stats = lstatSync(folder, { throwIfNoEntry: false });
  return stats?.isDirectory() === true && isMe(stats.uid) && namespaceFolderProblem(dirname(folder)) === undefined;
}

export function isLink(path: string): boolean {
  return lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink() === true;
}

/** Whoever may write in a folder above a pool, unless it is sticky, can put a link in the pool's place. */
export function refuseLink(folder: string): void {
  if (isLink(folder)) throw new Error(`${folder} is not a real folder, and no link is followed`);
}

/** A short regular file's text, else undefined. The folder may be anybody's, and a named pipe would never end. */
export function smallText(path: string): string | undefined {
  try {
    const stats = lstatSync(path);
    return stats.isFile() && stats.size <= 65_536 ? readFileSync(path, "utf8") : undefined;
  } catch {
    return undefined;
  }
}

export function describe(description: PoolDescription): string {
  return `${JSON.stringify({ format: FORMAT, version: VERSION, ...description })}\n`;
}

/** Undefined unless the folder is a pool in this version of the format. */
export function descriptionOf(folder: string): PoolDescription | undefined {
  try {
    const { format, version, namespace, shredMark, policy } = JSON.parse(smallText(join(folder, DESCRIPTION)) ?? "");
    const ours = format === FORMAT && version === VERSION;
    return ours && typeof namespace === "string" && typeof shredMark === "string"
      ? { namespace, shredMark, policy }
      : undefined;
  } catch {
    return undefined;
  }
}
