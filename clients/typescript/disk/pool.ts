import { randomBytes } from "node:crypto";
import { chmodSync, existsSync, mkdirSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { isMissing } from "./erase.js";
import { FileLock } from "./file-lock.js";
import * as layout from "./layout.js";
import { wipeFolder, wipeFolderNow } from "./wipe.js";

const STICKY = 0o1000;
const OFFER_PATIENCE_MS = 5000;

interface Locks {
  hold: FileLock;
  /** Undefined while the pool is on offer. */
  owner: FileLock | undefined;
  /** On the offer, in the one daemon that holds the pool. */
  daemon?: FileLock | undefined;
}

const wipedAtExit = new Set<Pool>();

function wipeAtExit(): void {
  for (const pool of wipedAtExit) {
    try {
      wipeFolderNow(pool.folder);
    } catch {
      // The lock goes with the process, so the next scrub tries again.
    }
  }
}

/** In a folder that users share, whoever comes first must not shut the others out of the namespace. */
function makeNamespaceFolder(folder: string): void {
  const created = mkdirSync(folder, { recursive: true, mode: layout.FOLDER_MODE }) !== undefined;
  const problem = layout.namespaceFolderProblem(folder);
  if (problem !== undefined) throw new Error(problem);
  const { mode } = statSync(dirname(folder));
  if (created && mode & STICKY) chmodSync(folder, mode & 0o7777);
}

function makeFolder(folder: string): void {
  makeNamespaceFolder(dirname(folder));
  layout.refuseLink(folder);
  mkdirSync(folder, { recursive: true, mode: layout.FOLDER_MODE });
}

/** Keeps `old` if it still counts, and otherwise lets go of it only once there is a new lock. */
function lockIn(folder: string, name: string, old?: FileLock): FileLock {
  const path = join(folder, name);
  if (old?.isOn(path)) return old;
  const lock = FileLock.take(path, name === layout.HOLD_LOCK ? "shared" : "exclusive", { create: true });
  if (lock === undefined) throw new Error(`another process has locked ${folder}`);
  old?.release();
  return lock;
}

function furnish(folder: string, description: layout.PoolDescription): void {
  for (const name of [layout.CHUNKS, layout.DATASETS]) {
    mkdirSync(join(folder, name), { recursive: true, mode: layout.FOLDER_MODE });
  }
  writeFileSync(join(folder, layout.USAGE), "", { mode: layout.FILE_MODE, flag: "a" });
  const draft = join(folder, layout.DESCRIPTION + layout.DRAFT_SUFFIX);
  // Flushed, or a power cut could leave chunks in a folder that no scrub recognises.
  writeFileSync(draft, layout.describe(description), { mode: layout.FILE_MODE, flush: true });
  renameSync(draft, join(folder, layout.DESCRIPTION));
}

function build(folder: string, description: layout.PoolDescription): Locks {
  makeFolder(folder);
  const hold = lockIn(folder, layout.HOLD_LOCK);
  let owner: FileLock | undefined;
  try {
    owner = lockIn(folder, layout.OWNER_LOCK);
    furnish(folder, description);
    return { hold, owner };
  } catch (error) {
    hold.release();
    owner?.release();
    throw error;
  }
}

/** A pool's folder and the locks on it. */
export class Pool {
  readonly id: string;
  #locks: Locks | undefined;

  private constructor(
    readonly folder: string,
    readonly description: layout.PoolDescription,
    locks: Locks,
  ) {
    this.id = basename(folder);
    this.#locks = locks;
  }

  static create(dir: string, description: layout.PoolDescription): Pool {
    const folder = join(layout.namespaceFolder(dir, description.namespace), randomBytes(16).toString("hex"));
    try {
      return new Pool(folder, description, build(folder, description));
    } catch (error) {
      if (existsSync(folder)) rmSync(folder, { recursive: true });
      throw error;
    }
  }

  /** Becomes the owner of an existing pool. Its offer, if it has one, stands until `accept`. */
  static async open(folder: string): Promise<Pool | "unknown" | "busy"> {
    if (!layout.isOwnFolder(folder)) return "unknown";
    // An owner erases whatever it does not know in these two.
    if ([layout.CHUNKS, layout.DATASETS].some((name) => layout.isLink(join(folder, name)))) return "unknown";
    let hold: FileLock | undefined;
    try {
      hold = FileLock.take(join(folder, layout.HOLD_LOCK), "shared");
      if (hold === undefined) return "unknown";
      const takeOwner = (): FileLock | undefined => FileLock.take(join(folder, layout.OWNER_LOCK), "exclusive");
      let owner = takeOwner();
      for (
        const end = performance.now() + OFFER_PATIENCE_MS;
        !owner && isOffered(folder) && performance.now() < end;
      ) {
        await delay(25);
        owner = takeOwner();
      }
      // Read under the locks: a scrub may have wiped the pool between our opening its lock and our taking it.
      const description = layout.descriptionOf(folder);
      if (owner && description) return new Pool(folder, description, { hold, owner });
      owner?.release();
      hold.release();
      return description ? "busy" : "unknown";
    } catch (error) {
      hold?.release();
      if (isMissing(error)) return "unknown";
      throw error;
    }
  }

  get owned(): boolean {
    return this.#locks?.owner !== undefined;
  }

  /** Makes the pool this process's for good: its stager may go, and a clean exit wipes it. */
  accept(): void {
    this.withdraw();
    if (wipedAtExit.size === 0) process.on("exit", wipeAtExit);
    wipedAtExit.add(this);
  }

  /** Lets a job take the pool over, and goes on shielding it from scrubs. */
  offer(): void {
    if (this.#locks === undefined) throw new Error(`pool ${this.id} was wiped`);
    writeFileSync(join(this.folder, layout.OFFER), "", { mode: layout.FILE_MODE });
    this.#locks.owner?.release();
    this.#locks.owner = undefined;
  }

  /** False: the offer has a daemon already, or is gone, so another is not needed. */
  becomeDaemon(): boolean {
    if (this.#locks === undefined) return false;
    try {
      this.#locks.daemon = FileLock.take(join(this.folder, layout.OFFER), "exclusive");
    } catch (error) {
      if (!isMissing(error)) throw error;
    }
    return this.#locks.daemon !== undefined;
  }

  withdraw(): void {
    rmSync(join(this.folder, layout.OFFER), { force: true });
  }

  /** Puts back what something else removed, as a cleaner of old temporary files will. Returns whether it had to. */
  repair(): boolean {
    const parts = [
      layout.DESCRIPTION,
      layout.HOLD_LOCK,
      layout.OWNER_LOCK,
      layout.USAGE,
      layout.CHUNKS,
      layout.DATASETS,
    ];
    const locks = this.#locks;
    if (locks?.owner === undefined || parts.every((name) => existsSync(join(this.folder, name)))) return false;
    makeFolder(this.folder);
    // Each lock is kept whatever fails after it, as writing does on a full disk. Without them the pool looks dead.
    locks.hold = lockIn(this.folder, layout.HOLD_LOCK, locks.hold);
    locks.owner = lockIn(this.folder, layout.OWNER_LOCK, locks.owner);
    furnish(this.folder, this.description);
    return true;
  }

  /** Erases the pool, unless it was on offer and has been taken. */
  async wipe(): Promise<void> {
    try {
      if (this.owned || this.#takeBack()) await wipeFolder(this.folder);
    } finally {
      this.leave();
    }
  }

  /** Lets go of the pool and leaves its files. */
  leave(): void {
    if (wipedAtExit.delete(this) && wipedAtExit.size === 0) process.off("exit", wipeAtExit);
    this.#locks?.daemon?.release();
    this.#locks?.owner?.release();
    this.#locks?.hold.release();
    this.#locks = undefined;
  }

  #takeBack(): boolean {
    if (this.#locks === undefined || !isOffered(this.folder)) return false;
    this.#locks.owner = FileLock.take(join(this.folder, layout.OWNER_LOCK), "exclusive");
    return this.owned;
  }
}

export function isOffered(folder: string): boolean {
  return existsSync(join(folder, layout.OFFER));
}

/** Whether a live process keeps the pool. Never true of a folder that has lost its lock file. */
export function isHeld(folder: string): boolean {
  try {
    const lock = FileLock.take(join(folder, layout.HOLD_LOCK), "exclusive");
    lock?.release();
    return lock === undefined;
  } catch (error) {
    if (isMissing(error)) return false;
    throw error;
  }
}
