import { randomUUID } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, type Stats, statSync, writeFileSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import type { Clock } from "../../../proto/contract/clock.js";
import { eraseNow } from "../disk/erase.js";
import type { Parts } from "../parts.js";
import type { Settings } from "../settings.js";
import type { Follower } from "./follower.js";
import { decodeSaved, encodeSaved, type SavedEntry } from "./saved-format.js";

const DRAFT_SUFFIX = /^\.[0-9a-f-]{36}\.tmp$/;
/** No run takes this long to write its draft. */
const ABANDONED_AFTER_MS = 10 * 60_000;

/** A short-lived command often ends without `close`. One listener serves every client in the process. */
const unsaved = new Set<SavedMirror>();
function saveAll(): void {
  for (const saved of unsaved) saved.finish();
}

/** The file only ever saves time, so nothing that goes wrong with it is an error. */
function attempt(step: () => void): void {
  try {
    step();
  } catch {
    // The next run starts cold.
  }
}

/** Whoever can write the file decides what this process reads. */
function isOursAlone({ uid, mode }: Stats): boolean {
  return process.getuid === undefined || (uid === process.getuid() && (mode & 0o022) === 0);
}

/** Carries a mirror and its cursor from one run to the next. It is synchronous so that it can run at exit. */
export class SavedMirror {
  readonly #path: string;
  readonly #settings: Settings;
  readonly #follower: Follower;
  readonly #clock: Clock;

  /** Loads the file, so it has to come before the first Hello. The mirror stays untrusted until it has caught up. */
  constructor({ settings, follower, clock, connection }: Parts) {
    this.#path = resolve(settings.mirrorFile);
    this.#settings = settings;
    this.#follower = follower;
    this.#clock = clock;
    attempt(() => this.#load());
    attempt(() => this.#eraseDrafts(Date.now() - ABANDONED_AFTER_MS));
    follower.notices.on("wiped", () => attempt(() => this.#erase()));
    connection.notices.on("closed", () => this.finish());
    if (unsaved.size === 0) process.on("exit", saveAll);
    unsaved.add(this);
  }

  finish(): void {
    unsaved.delete(this);
    if (unsaved.size === 0) process.off("exit", saveAll);
    // A run that never reached a coordinator knows no more than the file does.
    if (this.#follower.welcome !== undefined) attempt(() => this.#save());
  }

  #load(): void {
    const stats = statSync(this.#path);
    if (!stats.isFile() || !isOursAlone(stats)) return;
    const { header, entries } = decodeSaved(readFileSync(this.#path));
    const { namespace, codec } = this.#settings;
    if (header.namespace !== namespace) return;
    this.#follower.shredMark = header.shredMark;
    if (header.codec !== codec.name || header.cursor === "") return;
    // Only the wall clock spans two runs. If it went back, there is no telling how much of a TTL is left.
    const awayMs = Date.now() >= header.savedAtMs ? Date.now() - header.savedAtMs : Number.POSITIVE_INFINITY;
    const nowMs = this.#clock.now();
    this.#follower.cursor = header.cursor;
    for (const { bytes, ttlMs, ...facts } of entries) {
      const expiresAtMs = ttlMs === null ? Number.POSITIVE_INFINITY : nowMs + ttlMs - awayMs;
      if (expiresAtMs <= nowMs) continue;
      const value = codec.decode(bytes);
      this.#follower.mirror.entries.add({ ...facts, value, sizeBytes: bytes.length, revision: 0, expiresAtMs });
    }
  }

  #entries(): SavedEntry[] {
    const nowMs = this.#clock.now();
    const saved: SavedEntry[] = [];
    for (const entry of this.#follower.mirror.entries.list()) {
      const { key, tags, subject, fingerprint, computeMs, expiresAtMs } = entry;
      if (entry.spilled !== undefined || expiresAtMs <= nowMs) continue;
      const ttlMs = Number.isFinite(expiresAtMs) ? Math.floor(expiresAtMs - nowMs) : null;
      // Another client may have stored a value that this one can read but would not write.
      attempt(() => {
        saved.push({
          key,
          tags,
          subject,
          fingerprint,
          ttlMs,
          computeMs,
          bytes: this.#settings.codec.encode(entry.value),
        });
      });
    }
    return saved;
  }

  #save(): void {
    if (this.#isSomethingElse()) return;
    const { cursor, shredMark = "" } = this.#follower;
    const { namespace, codec } = this.#settings;
    const header = { namespace, codec: codec.name, cursor, shredMark, savedAtMs: Date.now() };
    const draft = `${this.#path}.${randomUUID()}.tmp`;
    mkdirSync(dirname(this.#path), { recursive: true, mode: 0o700 });
    try {
      writeFileSync(draft, encodeSaved(header, this.#entries()), { mode: 0o600, flag: "wx" });
      renameSync(draft, this.#path);
    } finally {
      rmSync(draft, { force: true });
    }
  }

  #erase(): void {
    if (!this.#isSomethingElse()) eraseNow(this.#path);
    this.#eraseDrafts(Number.POSITIVE_INFINITY);
  }

  /** A run that was killed while saving leaves its draft behind, with the entries in it. */
  #eraseDrafts(writtenBeforeMs: number): void {
    const [folder, own] = [dirname(this.#path), basename(this.#path)];
    for (const name of readdirSync(folder)) {
      if (!name.startsWith(own) || !DRAFT_SUFFIX.test(name.slice(own.length))) continue;
      const draft = join(folder, name);
      attempt(() => void (statSync(draft).mtimeMs < writtenBeforeMs && eraseNow(draft)));
    }
  }

  /** Such as /dev/null, which a rename would replace. */
  #isSomethingElse(): boolean {
    return statSync(this.#path, { throwIfNoEntry: false })?.isFile() === false;
  }
}
