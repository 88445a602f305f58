import { type Invalidation, ResetReason, type WatchResponse } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type { LogEvent, LogPage, Position } from "../core/commands.js";
import type { ServiceContext } from "./context.js";
import { Cursors } from "./cursor.js";

/** With keys, or subjects and fingerprints, at their limits, a page stays under 1 MiB. */
const PAGE_BYTES = 1024 * 1024;
const MAX_PAGE_EVENTS = 256;

const PROGRESS: WatchResponse["event"] = { case: "progress", value: { $typeName: "oncecache.v1.Progress" } };

function eventMessage({ cause, selector, detail }: LogEvent): WatchResponse["event"] {
  if (cause === "fingerprint") {
    const value = {
      $typeName: "oncecache.v1.FingerprintChange",
      subject: selector.value,
      fingerprint: detail,
    } as const;
    return { case: "fingerprint", value };
  }
  const value: Invalidation = {
    $typeName: "oncecache.v1.Invalidation",
    selector: selector.kind === "all" ? { case: "all", value: true } : { case: selector.kind, value: selector.value },
    overwritten: cause === "overwrite",
    shredMark: detail,
  };
  return { case: "invalidation", value };
}

export interface FeedListener {
  /** There are steps to take. */
  onSteps(): void;
  onError(error: unknown): void;
}

/**
 * Reads a namespace's log for one stream. It holds one page and reads the next only when that has been taken, so a
 * slow reader uses no more memory than a fast one: it falls behind the log's trim point and gets a reset.
 */
export class LogFeed {
  /** Known once the first steps are ready. */
  shredMark = "";
  /** Whether the steps that are ready should be acknowledged at once. */
  awaited = false;
  readonly #cursors: Cursors;
  readonly #pageEvents: number;
  readonly #unfollow: () => void;
  #steps: WatchResponse[] = [];
  /** Where the last step that was read ends, and where the last that was taken does. */
  #read: Position | undefined;
  #taken: Position | undefined;
  #unknownCursor: boolean;
  #started = false;
  #wantsProgress = true;
  #stale = true;
  #reading = false;
  #stopped = false;

  constructor(
    private readonly context: ServiceContext,
    private readonly namespace: string,
    cursor: string,
    private readonly listener: FeedListener,
  ) {
    this.#cursors = new Cursors(namespace);
    const start = cursor === "" ? undefined : this.#cursors.read(cursor);
    this.#unknownCursor = typeof start === "string";
    this.#read = typeof start === "string" ? undefined : start;
    const { maxKeyBytes, maxTagBytes } = context.rules.limits;
    const fitting = Math.floor(PAGE_BYTES / Math.max(maxKeyBytes, 2 * maxTagBytes));
    this.#pageEvents = Math.max(1, Math.min(MAX_PAGE_EVENTS, fitting));
    this.#unfollow = context.engine.followLog(namespace, () => this.wake());
    this.wake();
  }

  get ready(): boolean {
    return this.#steps.length > 0;
  }

  /** Whether every event up to the position has been taken. */
  covers({ epoch, revision }: Position): boolean {
    return this.#taken?.epoch === epoch && this.#taken.revision >= revision;
  }

  take(): WatchResponse[] {
    const steps = this.#steps;
    if (steps.length === 0) return [];
    this.#steps = [];
    this.#taken = this.#read;
    this.awaited = false;
    this.#readIfDue();
    return steps;
  }

  /** Reads the log again, and says how far it reaches even if nothing is new. */
  reportProgress(): void {
    this.#wantsProgress = true;
    this.wake();
  }

  wake(): void {
    this.#stale = true;
    this.#readIfDue();
  }

  stop(): void {
    this.#stopped = true;
    this.#steps = [];
    this.#unfollow();
  }

  #readIfDue(): void {
    if (!this.#stale || this.#reading || this.ready || this.#stopped) return;
    this.#stale = false;
    this.#reading = true;
    this.#readPage().then(
      (page) => this.#accept(page),
      (error) => this.listener.onError(error),
    );
  }

  async #readPage(): Promise<LogPage> {
    // A wake comes from the middle of a write. Waiting a turn also lets a batch of writes share one read.
    await undefined;
    const { engine } = this.context;
    const page = await engine.readLog(this.namespace, this.#read, this.#pageEvents);
    // A page that continues a position need not carry the mark, but the first one has to.
    if (this.#started || this.#read === undefined || page.reset !== undefined) return page;
    return { ...page, shredMark: (await engine.readLog(this.namespace, undefined, 0)).shredMark };
  }

  #accept({ head, events, reset, shredMark }: LogPage): void {
    this.#reading = false;
    if (this.#stopped) return;
    if (!this.#started) this.shredMark = shredMark;
    const reason = this.#unknownCursor ? ResetReason.UNKNOWN_CURSOR : reset;
    if (reason !== undefined) {
      this.context.activity.of(this.namespace).resets++;
      this.#step(head, { case: "reset", value: { $typeName: "oncecache.v1.Reset", reason, shredMark } });
    }
    for (const event of events) this.#step({ epoch: head.epoch, revision: event.revision }, eventMessage(event));
    if (this.#wantsProgress && !this.ready) this.#step(this.#read ?? head, PROGRESS);
    this.awaited = !this.#started || reason !== undefined || events.some((event) => event.awaited);
    if ((this.#read as Position).revision < head.revision) this.#stale = true;
    this.#started = true;
    this.#unknownCursor = false;
    this.#wantsProgress = false;
    if (this.ready) this.listener.onSteps();
    else this.#readIfDue();
  }

  #step(position: Position, event: WatchResponse["event"]): void {
    this.#read = position;
    const cursor = this.#cursors.write(position);
    this.#steps.push({ $typeName: "oncecache.v1.WatchResponse", cursor, revision: BigInt(position.revision), event });
  }
}
