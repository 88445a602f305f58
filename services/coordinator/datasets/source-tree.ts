import { type BigIntStats, constants, existsSync } from "node:fs";
import { type FileHandle, open, readlink, realpath, stat } from "node:fs/promises";
import { basename, dirname, isAbsolute, join, sep } from "node:path";
import { ErrorReason } from "../../../proto/gen/oncecache/v1/error_pb.js";
import { CoordinatorError, invalid } from "../core/error.js";

const ABSENT = new Set(["ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG", "ENXIO"]);
/** Without O_NONBLOCK, opening a named pipe would hold a thread until somebody wrote to it. */
const READ_FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;
const MAX_LINKS = 40;
const DESCRIPTORS = "/proc/self/fd";
const HAS_DESCRIPTOR_PATHS = existsSync(DESCRIPTORS);

export interface SourceFile {
  readonly handle: FileHandle;
  readonly realPath: string;
  readonly stats: BigIntStats;
}

export function notFound(path: string): CoordinatorError {
  return new CoordinatorError(ErrorReason.NOT_FOUND, `the source has no ${JSON.stringify(path)}`, { field: "path" });
}

export function changed(path: string): CoordinatorError {
  const message = `${JSON.stringify(path)} changed while it was read`;
  return new CoordinatorError(ErrorReason.CHANGED, message, { field: "path" });
}

function isDenial(error: unknown): boolean {
  const { code } = error as NodeJS.ErrnoException;
  return code === "EACCES" || code === "EPERM";
}

/** Undefined if the path leads nowhere. The system's own message is kept from callers: it names the folder. */
export async function unlessAbsent<T>(path: string, call: Promise<T>): Promise<T | undefined> {
  try {
    return await call;
  } catch (error) {
    const { code = "" } = error as NodeJS.ErrnoException;
    if (ABSENT.has(code)) return undefined;
    if (!isDenial(error)) throw error;
    const message = `the coordinator may not read ${JSON.stringify(path)}`;
    throw new CoordinatorError(ErrorReason.PERMISSION_DENIED, message, { field: "path" });
  }
}

/** The real folder in which the way to a path ends, for one that cannot be followed all the way. */
async function lastFolderOn(path: string, linksLeft = MAX_LINKS): Promise<string> {
  const parent = await realpath(dirname(path)).catch(() => undefined);
  if (parent === undefined) return path === dirname(path) ? path : lastFolderOn(dirname(path), linksLeft);
  const target = await readlink(join(parent, basename(path))).catch(() => undefined);
  if (target === undefined || linksLeft === 0) return parent;
  // Not joined, which would cancel a ".." against the name of a link.
  return lastFolderOn(isAbsolute(target) ? target : parent + sep + target, linksLeft - 1);
}

/** A source folder, and the only way to the files in it. Paths are normal ones. */
export class SourceTree {
  private constructor(private readonly root: string) {}

  /** The folder is resolved for each call, so it may be a link that is switched from one release to the next. */
  static async at(folder: string): Promise<SourceTree> {
    const root = await unlessAbsent("", realpath(folder));
    if (root === undefined) throw new CoordinatorError(ErrorReason.NOT_FOUND, "the source folder is missing");
    return new SourceTree(root);
  }

  /** A link out of the tree gets the same answer as a missing file, which tells nothing about what is out there. */
  async resolve(path: string): Promise<string | undefined> {
    const fullPath = join(this.root, path);
    const resolving = realpath(fullPath).catch(async (error: NodeJS.ErrnoException) => {
      if (isDenial(error) && !this.#holds(await lastFolderOn(fullPath))) return undefined;
      throw error;
    });
    const realPath = await unlessAbsent(path, resolving);
    return realPath !== undefined && this.#holds(realPath) ? realPath : undefined;
  }

  isRoot(realPath: string): boolean {
    return realPath === this.root;
  }

  async withFile<T>(path: string, use: (file: SourceFile) => Promise<T>): Promise<T> {
    const realPath = await this.resolve(path);
    const handle = realPath === undefined ? undefined : await unlessAbsent(path, open(realPath, READ_FLAGS));
    if (realPath === undefined || handle === undefined) throw notFound(path);
    try {
      const stats = await handle.stat({ bigint: true });
      if (!(await this.#opened(handle, stats, path, realPath))) throw notFound(path);
      if (stats.isDirectory()) throw invalid("path", `is a folder: got ${JSON.stringify(path)}`);
      if (!stats.isFile()) throw notFound(path);
      return await use({ handle, realPath, stats });
    } finally {
      await handle.close();
    }
  }

  /**
   * Gives `use` a path to a folder that stays inside the tree even if the folder is swapped for a link meanwhile.
   * Undefined: the folder is gone, or was swapped before.
   */
  async withFolder<T>(path: string, realPath: string, use: (steadyPath: string) => Promise<T>): Promise<T | undefined> {
    const handle = await unlessAbsent(path, open(realPath, READ_FLAGS | constants.O_DIRECTORY));
    if (handle === undefined) return undefined;
    try {
      if (!(await this.#opened(handle, await handle.stat({ bigint: true }), path, realPath))) return undefined;
      return await use(HAS_DESCRIPTOR_PATHS ? `${DESCRIPTORS}/${handle.fd}` : realPath);
    } finally {
      await handle.close();
    }
  }

  #holds(realPath: string): boolean {
    return realPath === this.root || realPath.startsWith(this.root.endsWith(sep) ? this.root : this.root + sep);
  }

  /** A folder on the way can be swapped for a link between `resolve` and `open`, so ask what was really opened. */
  async #opened(handle: FileHandle, stats: BigIntStats, path: string, realPath: string): Promise<boolean> {
    if (HAS_DESCRIPTOR_PATHS) return this.#holds(await readlink(`${DESCRIPTORS}/${handle.fd}`));
    const isStillReal = (await unlessAbsent(path, realpath(realPath))) === realPath;
    const now = isStillReal ? await unlessAbsent(path, stat(realPath, { bigint: true })) : undefined;
    return now?.dev === stats.dev && now.ino === stats.ino;
  }
}
