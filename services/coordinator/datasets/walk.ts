import { lstat, opendir } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { MAX_DATASET_DEPTH, MAX_DATASET_FILES } from "../../../proto/contract/dataset.js";
import { visitAll } from "../../../proto/contract/turns.js";
import { ErrorReason } from "../../../proto/gen/oncecache/v1/error_pb.js";
import { CoordinatorError } from "../core/error.js";
import { notFound, type SourceTree, unlessAbsent } from "./source-tree.js";

export interface ListedFile {
  readonly path: string;
  readonly sizeBytes: number;
}

interface Entry {
  readonly name: string;
  /** "other" is also one that has gone. */
  readonly kind: "file" | "folder" | "link" | "other";
  readonly sizeBytes: number;
}

const ROOT: Entry = { name: "", kind: "folder", sizeBytes: 0 };
const PARALLEL_STATS = 2;

/** `path` is the name for it in an error. */
async function entryAt(path: string, folder: string, name: string): Promise<Entry> {
  const stats = await unlessAbsent(path, lstat(join(folder, name)));
  const kind = stats?.isFile() ? "file" : stats?.isDirectory() ? "folder" : stats?.isSymbolicLink() ? "link" : "other";
  return { name, kind, sizeBytes: stats?.size ?? 0 };
}

/** The regular files at or under a path, in name order. A tree past the limits is refused, never cut short. */
export async function walk(
  tree: SourceTree,
  start: string,
  signal: AbortSignal,
  most = MAX_DATASET_FILES,
): Promise<ListedFile[]> {
  const files: ListedFile[] = [];
  let folders = 0;
  const refuse = (problem: string): CoordinatorError =>
    new CoordinatorError(ErrorReason.LIMIT_EXCEEDED, `${JSON.stringify(start)} ${problem}`, { field: "path" });

  const entriesIn = async (path: string, steadyPath: string): Promise<Entry[]> => {
    const names: string[] = [];
    for await (const { name } of (await unlessAbsent(path, opendir(steadyPath, { bufferSize: 512 }))) ?? []) {
      if (names.push(name) > 2 * most) throw refuse(`has more than ${most} files or folders`);
    }
    const entries: Entry[] = [];
    await visitAll(names, PARALLEL_STATS, async (name) => {
      signal.throwIfAborted();
      entries.push(await entryAt(path, steadyPath, name));
    });
    return entries.sort((a, b) => (a.name < b.name ? -1 : 1));
  };

  /** For a path that may be a link. */
  const follow = async (path: string, above: readonly string[]): Promise<boolean> => {
    const realPath = await tree.resolve(path);
    if (realPath === undefined) return false;
    const entry = tree.isRoot(realPath)
      ? ROOT
      : await tree.withFolder(path, dirname(realPath), (steady) => entryAt(path, steady, basename(realPath)));
    if (entry !== undefined && entry.kind !== "link") await visit(path, realPath, entry, above);
    return true;
  };

  // `above` holds the folders on the way here: a link back to one of them would list the same files without end.
  const visit = async (path: string, realPath: string, entry: Entry, above: readonly string[]): Promise<void> => {
    signal.throwIfAborted();
    if (entry.kind === "link") {
      await follow(path, above);
    } else if (entry.kind === "file") {
      if (files.push({ path, sizeBytes: entry.sizeBytes }) > most) throw refuse(`has more than ${most} files`);
    } else if (entry.kind === "folder" && !above.includes(realPath)) {
      if (above.length > MAX_DATASET_DEPTH) throw refuse(`has folders more than ${MAX_DATASET_DEPTH} deep`);
      if (folders++ > most) throw refuse(`has more than ${most} folders`);
      const chain = [...above, realPath];
      for (const child of (await tree.withFolder(path, realPath, (steady) => entriesIn(path, steady))) ?? []) {
        await visit(path === "" ? child.name : `${path}/${child.name}`, join(realPath, child.name), child, chain);
      }
    }
  };

  if (!(await follow(start, []))) throw notFound(start);
  return files;
}
