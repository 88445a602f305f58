import { ResetReason } from "../../../../proto/gen/oncecache/v1/cache_pb.js";
import type { LogEvent, LogPage, Position } from "../../core/commands.js";
import type { Stores } from "./stores.js";
import { itemsOf, type LogAnswer } from "./wire.js";

const PAGE_EVENTS = 128;

interface Following {
  readonly wakes: Set<() => void>;
  /** As the last poll found it; empty if that failed. */
  head: string;
}

/** Reads namespaces' logs, and wakes their followers. */
export class Logs {
  readonly #followed = new Map<string, Following>();
  /** Reads that were asked for in this turn of the event loop, and so have not left for Redis. */
  readonly #unsent = new Map<string, Promise<LogPage>>();

  constructor(private readonly stores: Stores) {}

  /** Followers are woken together and stand at the same position, so one read serves them all. */
  read(namespace: string, after: Position | undefined, limit: number): Promise<LogPage> {
    const identity = JSON.stringify([namespace, after?.epoch, after?.revision, limit]);
    let page = this.#unsent.get(identity);
    if (page === undefined) {
      // One that has left may miss an event that this caller knows to be in the log.
      const turnEnded = new Promise<void>((resolve) => setImmediate(resolve));
      page = turnEnded.then(() => {
        this.#unsent.delete(identity);
        return this.#read(namespace, after, limit);
      });
      this.#unsent.set(identity, page);
    }
    return page;
  }

  follow(namespace: string, wake: () => void): () => void {
    let following = this.#followed.get(namespace);
    if (following === undefined) {
      following = { wakes: new Set(), head: "" };
      this.#followed.set(namespace, following);
      void this.#poll(namespace, following);
    }
    const { wakes } = following;
    wakes.add(wake);
    return () => {
      if (wakes.delete(wake) && wakes.size === 0) this.#followed.delete(namespace);
    };
  }

  wake(namespace: string): void {
    for (const wake of this.#followed.get(namespace)?.wakes ?? []) wake();
  }

  /** Finds what lost notices, or a new epoch, left untold. */
  async poll(): Promise<void> {
    await Promise.all(Array.from(this.#followed, ([namespace, following]) => this.#poll(namespace, following)));
  }

  async #poll(namespace: string, following: Following): Promise<void> {
    const before = following.head;
    try {
      const { epoch, revision } = await this.stores.of(namespace).run<Position>({ op: "follow", namespace });
      following.head = `${epoch} ${revision}`;
    } catch {
      following.head = "";
      return;
    }
    if (following.head !== before) this.wake(namespace);
  }

  async #read(namespace: string, start: Position | undefined, limit: number): Promise<LogPage> {
    const store = this.stores.of(namespace);
    const events: LogEvent[] = [];
    for (;;) {
      const after = start && { epoch: start.epoch, revision: start.revision + events.length };
      const operation = { op: "readLog", namespace, after, limit: Math.min(limit - events.length, PAGE_EVENTS) };
      const { head, reset, shredMark = "", events: page } = await store.run<LogAnswer>(operation);
      if (reset) return { head, events: [], reset: ResetReason[reset], shredMark };
      events.push(...itemsOf(page));
      const atEnd = start === undefined || start.revision + events.length === head.revision;
      if (atEnd || events.length >= limit) return { head, events, reset: undefined, shredMark };
    }
  }
}
