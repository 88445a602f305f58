import { createHash } from "node:crypto";
import { createReadStream, statSync } from "node:fs";
import { systemCause } from "../../coordinator/config/text-file.js";
import { readStdin } from "../stdin.js";

/** The files that a command's output depends on. */
export interface Inputs {
  /** The SHA-256 of each. */
  readonly hashes: readonly string[];
  /** What was read for `--input -`, to be passed on to the command. */
  readonly stdin: Buffer | undefined;
  /** Whether a file has been written since it was hashed. */
  changed(): boolean;
}

function stampOf(path: string): string {
  const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
  return stats?.isFile() ? `${stats.ino} ${stats.size} ${stats.mtimeNs}` : "";
}

async function hashFile(path: string): Promise<string> {
  const hash = createHash("sha256");
  try {
    for await (const piece of createReadStream(path, { highWaterMark: 1024 * 1024 })) hash.update(piece);
  } catch (error) {
    throw new Error(`--input ${path} cannot be read: ${systemCause(error)}`);
  }
  return hash.digest("hex");
}

export async function readInputs(paths: readonly string[]): Promise<Inputs> {
  const files = paths.filter((path) => path !== "-");
  const stamps = files.map(stampOf);
  const hashes: string[] = [];
  for (const path of files) hashes.push(await hashFile(path));
  const stdin = paths.includes("-") ? await readStdin() : undefined;
  if (stdin) hashes.push(createHash("sha256").update(stdin).digest("hex"));
  return { hashes, stdin, changed: () => files.some((path, index) => stampOf(path) !== stamps[index]) };
}

/** A given key stands for the command line. Entries outlive releases, so this recipe must stay as it is. */
export function keyOfRun(given: string | undefined, argv: readonly string[], hashes: readonly string[]): string {
  if (given !== undefined && hashes.length === 0) return given;
  const parts = given === undefined ? [argv, hashes] : hashes;
  return `${given ?? "run"}:${createHash("sha256").update(JSON.stringify(parts)).digest("hex")}`;
}
