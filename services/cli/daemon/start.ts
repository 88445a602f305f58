import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, openSync, readFileSync, renameSync } from "node:fs";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { EXIT_ERROR } from "../exit.js";
import { printLine } from "../output.js";
import { claimRecord, daemonFiles, liveRecord, writeRecord } from "./record.js";

async function firstLine(input: Readable): Promise<string | undefined> {
  for await (const line of createInterface({ input })) return line;
  return undefined;
}

/** Runs this same command line without --daemon, detached, and returns once it listens or has failed. */
export async function startDaemon(dataDir: string | undefined): Promise<void> {
  const files = daemonFiles(dataDir);
  const record = await claimRecord(files);
  if (record === undefined) {
    const running = await liveRecord(files);
    const where = running ? ` (process ${running.pid}, ${running.url ?? "starting"})` : "";
    throw new Error(`a background coordinator is already running${where}; stop it, or use another --data-dir`);
  }
  if (existsSync(files.log)) renameSync(files.log, `${files.log}.1`);

  const args = [...process.execArgv, ...process.argv.slice(1).filter((argument) => argument !== "--daemon")];
  // The child inherits the locked record as its fourth descriptor, and so holds the lock for as long as it lives.
  const child = spawn(process.execPath, args, {
    detached: true,
    stdio: ["ignore", "pipe", openSync(files.log, "a", 0o600), record],
  });
  await once(child, "spawn");
  const pid = child.pid as number;
  const stdout = child.stdout as Readable;
  writeRecord(record, { version: 1, pid });

  const ready = await firstLine(stdout);
  stdout.destroy();
  child.unref();
  if (ready === undefined) {
    process.stderr.write(readFileSync(files.log, "utf8") || "oncecache: the coordinator ended before it listened\n");
    process.exitCode = EXIT_ERROR;
    return;
  }
  writeRecord(record, { version: 1, pid, url: ready.replace("listening on ", "") });
  await printLine(ready);
}
