import { closeSync, constants, ftruncateSync, mkdirSync, openSync, readFileSync, writeSync } from "node:fs";
import { createRequire } from "node:module";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

/**
 * What `daemon.json` holds. The background coordinator keeps that file locked, and the system drops the lock however
 * it ends, so a record left by a crash never passes for whichever process has that id now.
 */
export interface DaemonRecord {
  readonly version: 1;
  readonly pid: number;
  /** Absent until it listens. */
  readonly url?: string;
}

export interface DaemonFiles {
  readonly folder: string;
  readonly record: string;
  readonly log: string;
}

/** `status` holds the lock for an instant, and a new daemon holds it for an instant before it has a record. */
const ATTEMPTS = 10;
const PAUSE_MS = 30;

function tryLock(file: number, shared: boolean): boolean {
  return createRequire(import.meta.url)("fs-native-extensions").tryLock(file, { shared });
}

export function daemonFiles(dataDir: string | undefined): DaemonFiles {
  const stateHome = (): string => process.env.XDG_STATE_HOME || join(homedir(), ".local", "state");
  const folder = resolve(dataDir || join(stateHome(), "oncecache"));
  return { folder, record: join(folder, "daemon.json"), log: join(folder, "daemon.log") };
}

/** Opens, locks and empties the record. Undefined if a daemon has it. */
export async function claimRecord({ folder, record }: DaemonFiles): Promise<number | undefined> {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const file = openSync(record, constants.O_RDWR | constants.O_CREAT, 0o600);
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    if (tryLock(file, false)) {
      ftruncateSync(file);
      return file;
    }
    await sleep(PAUSE_MS);
  }
  closeSync(file);
  return undefined;
}

/** A record only ever grows, so each one covers the last. */
export function writeRecord(file: number, record: DaemonRecord): void {
  writeSync(file, `${JSON.stringify(record)}\n`, 0);
}

function isLocked(path: string): boolean {
  let file: number;
  try {
    file = openSync(path, "r");
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ENOENT") return false;
    throw error;
  }
  try {
    return !tryLock(file, true);
  } finally {
    closeSync(file);
  }
}

/** Undefined unless its daemon is alive. */
export async function liveRecord({ record: path }: DaemonFiles): Promise<DaemonRecord | undefined> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    if (!isLocked(path)) return undefined;
    const text = readFileSync(path, "utf8");
    const record: Partial<DaemonRecord> = text.endsWith("}\n") ? JSON.parse(text) : {};
    // Signalling 0 or a negative id would reach a whole group of processes.
    if (record.version === 1 && Number(record.pid) > 0) return record as DaemonRecord;
    await sleep(PAUSE_MS);
  }
  throw new Error(`${path} is in use, but this version of oncecache cannot read it`);
}
