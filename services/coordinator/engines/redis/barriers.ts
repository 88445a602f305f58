import type { Position } from "../../core/commands.js";
import { cancelled } from "../../core/error.js";
import type { Interrupt } from "../interrupt.js";
import type { Stores } from "./stores.js";
import { itemsOf, type LaggardsAnswer } from "./wire.js";

const PAGE_MIRRORS = 128;
/** The most that a lost notice can cost. */
const POLL_INTERVAL_MS = 1000;

interface Barrier {
  readonly namespace: string;
  wake: () => void;
}

/** All times are Redis's. */
interface Laggards {
  readonly nowMs: number;
  readonly strangersGoneAtMs: number;
  /** Until when each may serve, by id. */
  readonly untilMs: Map<string, number>;
}

/** The callers that wait for mirrors, at whichever coordinators those are. */
export class Barriers {
  readonly #barriers = new Set<Barrier>();

  constructor(private readonly stores: Stores) {}

  async await(namespace: string, position: Position, interrupt: Interrupt): Promise<void> {
    const barrier: Barrier = { namespace, wake() {} };
    let timer: NodeJS.Timeout | undefined;
    let first: Laggards | undefined;
    this.#barriers.add(barrier);
    interrupt.onRaise = () => barrier.wake();
    try {
      while (!interrupt.raised) {
        const woken = new Promise<void>((resolve) => {
          barrier.wake = resolve;
        });
        const laggards = await this.#list(namespace, position);
        // Later heartbeats do not extend the wait, because their answers follow the events.
        first ??= laggards;
        let untilMs = laggards.strangersGoneAtMs;
        for (const id of laggards.untilMs.keys()) untilMs = Math.max(untilMs, first.untilMs.get(id) ?? 0);
        if (untilMs <= laggards.nowMs) return;
        timer = setTimeout(barrier.wake, Math.min(untilMs - laggards.nowMs, POLL_INTERVAL_MS));
        await woken;
        clearTimeout(timer);
      }
      throw cancelled();
    } finally {
      this.#barriers.delete(barrier);
    }
  }

  /** With no namespace, all of them. */
  wake(namespace?: string): void {
    for (const barrier of this.#barriers)
      if (namespace === undefined || barrier.namespace === namespace) barrier.wake();
  }

  async #list(namespace: string, position: Position): Promise<Laggards> {
    const untilMs = new Map<string, number>();
    let after: string | undefined;
    for (;;) {
      const operation = { op: "listLaggards", namespace, position, after, limit: PAGE_MIRRORS };
      const page = await this.stores.of(namespace).run<LaggardsAnswer>(operation);
      for (const laggard of itemsOf(page.laggards)) untilMs.set(laggard.id, laggard.untilMs);
      after = page.next;
      if (after === undefined) return { nowMs: page.nowMs, strangersGoneAtMs: page.strangersGoneAtMs, untilMs };
    }
  }
}
