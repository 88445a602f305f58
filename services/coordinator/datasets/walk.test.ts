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
