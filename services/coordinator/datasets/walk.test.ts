import { chmodSync, readdirSync, renameSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { tempFolder, writeTree } from "../../../test/datasets/site.js";
import { SourceTree } from "./source-tree.js";
import { walk } from "./walk.js";

async function walkerOver(files) {
  const folder = tempFolder();
  writeTree(folder, files);
  const tree = await SourceTree.at(folder);
  return (path, most = undefined) => walk(tree, path, new AbortController().signal, most);
}

test("ten levels of folders are walked, and an eleventh is refused instead of left out", async () => {
  const path = `${"d/".repeat(11)}file`;
  const list = await walkerOver({ [path]: "abc" });
  expect(await list("d")).toEqual([{ path, sizeBytes: 3 }]);
  await expect(list("")).rejects.toThrow("has folders more than 10 deep");
});

test("too many files are refused", async () => {
  const list = await walkerOver({ a: "", "b/c": "", "b/d": "" });
  expect(await list("", 3)).toHaveLength(3);
  await expect(list("", 2)).rejects.toThrow("has more than 2 files");
});

test("a folder that is swapped for a link out of the tree, before or after it is opened, shows nothing of it", async () => {
  const base = tempFolder();
  writeTree(base, { "source/a/b/inside": "", "outside/b/secret": "" });
  const tree = await SourceTree.at(join(base, "source"));
  const realPath = await tree.resolve("a/b");
  const names = await tree.withFolder("a/b", realPath, async (steadyPath) => {
    renameSync(join(base, "source/a"), join(base, "source/moved"));
    symlinkSync(join(base, "outside"), join(base, "source/a"));
    return readdirSync(steadyPath);
  });
  if (process.platform === "linux") expect(names).toEqual(["inside"]);
  expect(await tree.withFolder("a/b", realPath, async (steadyPath) => readdirSync(steadyPath))).toBeUndefined();
});

test("a link into a closed folder looks missing if that is outside the tree, and is refused if it is inside", async () => {
  const base = tempFolder();
  writeTree(base, { "source/set/file": "", "source/closed/file": "", "closed/file": "" });
  symlinkSync("../../closed/file", join(base, "source/set/out"));
  symlinkSync("out", join(base, "source/set/indirect"));
  symlinkSync(base, join(base, "source/base"));
  symlinkSync("closed/file", join(base, "source/in"));
  const tree = await SourceTree.at(join(base, "source"));
  const list = (path) => walk(tree, path, new AbortController().signal);
  const closed = [join(base, "closed"), join(base, "source/closed")];
  chmodSync(base, 0o755);
  for (const folder of closed) chmodSync(folder, 0);
  // No folder is closed to root.
  const isRoot = process.geteuid() === 0;
  if (isRoot) process.seteuid(65_534);
  try {
    expect(await list("set")).toEqual([{ path: "set/file", sizeBytes: 0 }]);
    for (const path of ["set/out", "base/closed/file"]) await expect(list(path)).rejects.toThrow("the source has no");
    for (const path of ["in", "closed/file"]) await expect(list(path)).rejects.toThrow("may not read");
  } finally {
    if (isRoot) process.seteuid(0);
    for (const folder of closed) chmodSync(folder, 0o700);
  }
});
