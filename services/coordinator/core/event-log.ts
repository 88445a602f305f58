import { ResetReason } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type { LogEvent, Position } from "./commands.js";

function sizeOf({ selector, detail }: LogEvent): number {
  return 160 + 2 * (selector.value.length + detail.length);
}

/** One namespace's latest events. Readers keep their own positions, so a slow one costs nothing here. */
export class EventLog {
  revision = 0;
  sizeBytes = 0;
  /** Trimmed events leave holes at the front until the array is compacted. */
  #events: (LogEvent | undefined)[] = [];
  #first = 0;

  constructor(readonly epoch: string) {}

  get head(): Position {
    return { epoch: this.epoch, revision: this.revision };
  }

  get length(): number {
    return this.#events.length - this.#first;
  }

  append({ cause, selector, detail, awaited }: Omit<LogEvent, "revision">): void {
    const event = { revision: ++this.revision, cause, selector, detail, awaited };
    this.#events.push(event);
    this.sizeBytes += sizeOf(event);
  }

  /** Keeps the latest `length` events. */
  trim(length: number): void {
    while (this.length > length) {
      this.sizeBytes -= sizeOf(this.#events[this.#first] as LogEvent);
      this.#events[this.#first++] = undefined;
    }
    if (this.#first > this.length) {
      this.#events = this.#events.slice(this.#first);
      this.#first = 0;
    }
  }

  /** Why the log cannot be continued from a position, if it cannot. */
  gapAfter({ epoch, revision }: Position): ResetReason | undefined {
    if (epoch !== this.epoch) return ResetReason.EPOCH_CHANGED;
    if (revision > this.revision) return ResetReason.UNKNOWN_CURSOR;
    return this.revision - revision > this.length ? ResetReason.TRIMMED : undefined;
  }

  /** There must be no gap after `revision`. */
  read(revision: number, limit: number): LogEvent[] {
    const start = this.#events.length - (this.revision - revision);
    return this.#events.slice(start, start + limit) as LogEvent[];
  }

  /** Whether the log proves that none of the tags was invalidated after `revision`. */
  provesUntouched(tags: readonly string[], revision: number): boolean {
    if (tags.length === 0) return true;
    if (this.gapAfter({ epoch: this.epoch, revision }) !== undefined) return false;
    const since = this.read(revision, this.length);
    return !since.some(({ selector }) => selector.kind === "tag" && tags.includes(selector.value));
  }
}
