import { lstat, opendir } from "node:fs/promises";
import { join } from "node:path";
import { MAX_DATASET_DEPTH, MAX_DATASET_FILES } from "../../../proto/contract/dataset.js";
import { ErrorReason } from "../../../proto/gen/oncecache/v1/error_pb.js";
import { CoordinatorError } from "../core/error.js";
import { notFound, type SourceTree, unlessAbsent } from "./source-tree.js";

export interface ListedFile {
  readonly path: string;
  readonly sizeBytes: number;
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

  const namesIn = async (path: string, realPath: string): Promise<string[]> => {
    const names: string[] = [];
    for await (const { name } of (await unlessAbsent(path, opendir(realPath, { bufferSize: 512 }))) ?? []) {
      if (names.push(name) > 2 * most) throw refuse(`has more than ${most} files or folders`);
    }
    return names.sort();
  };

  // `above` holds the folders on the way here: a link back to one of them would list the same files without end.
  const visit = async (path: string, realPath: string, above: readonly string[]): Promise<void> => {
    signal.throwIfAborted();
    const stats = await unlessAbsent(path, lstat(realPath));
    if (stats?.isSymbolicLink()) {
      const target = await tree.resolve(path);
      if (target !== undefined) await visit(path, target, above);
    } else if (stats?.isFile()) {
      if (files.push({ path, sizeBytes: stats.size }) > most) throw refuse(`has more than ${most} files`);
    } else if (stats?.isDirectory() && !above.includes(realPath)) {
      if (above.length > MAX_DATASET_DEPTH) throw refuse(`has folders more than ${MAX_DATASET_DEPTH} deep`);
      if (folders++ > most) throw refuse(`has more than ${most} folders`);
      const chain = [...above, realPath];
      for (const name of await namesIn(path, realPath)) {
        await visit(path === "" ? name : `${path}/${name}`, join(realPath, name), chain);
      }
    }
  };

  const realStart = await tree.resolve(start);
  if (realStart === undefined) throw notFound(start);
  await visit(start, realStart, []);
  return files;
}
