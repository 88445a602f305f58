import { statSync } from "node:fs";
import { resolve } from "node:path";
import { Option } from "commander";

export function dirOption(): Option {
  return new Option("--dir <folder>", "the folder that holds this machine's pools").env("ONCECACHE_DIR");
}

export function dirOf({ dir }: { dir?: string }): string {
  if (!dir) throw new Error("name the folder of pools with --dir or ONCECACHE_DIR");
  // One that is missing has had no pool yet.
  if (statSync(dir, { throwIfNoEntry: false })?.isDirectory() === false) throw new Error(`${dir} is not a folder`);
  return resolve(dir);
}
