import { Alarm } from "./deadlines.js";
import { overloaded } from "./error.js";
import type { Surroundings } from "./surroundings.js";

interface Mirror {
  /** -1 until it acknowledges. */
  acknowledged: number;
  /** Falls due when its last heartbeat stops covering it. */
  readonly lapse: Alarm;
}

interface Barrier {
  readonly revision: number;
  /** The mirrors that may still be behind, the one that can serve longest last. */
  readonly behind: { readonly mirror: Mirror; readonly untilMs: number }[];
  readonly notBeforeMs: number;
  readonly alarm: Alarm;
  readonly onPassed: () => void;
}

/** The mirrors of one namespace that may be serving, and the callers who wait for them. */
export class Mirrors {
  readonly #mirrors = new Map<string, Mirror>();
  readonly #barriers = new Set<Barrier>();

  constructor(private readonly world: Surroundings) {}

  get count(): number {
    return this.#mirrors.size;
  }

  get idle(): boolean {
    return this.#mirrors.size === 0 && this.#barriers.size === 0;
  }

  /** A mirror is remembered by its heartbeat, not its stream: it goes on serving when the stream breaks. */
  heartbeat(id: string): void {
    const { rules, timeouts } = this.world;
    let mirror = this.#mirrors.get(id);
    if (mirror === undefined) {
      if (this.#mirrors.size >= rules.limits.maxMirrors) throw overloaded("maxMirrors", rules.limits.maxMirrors);
      mirror = { acknowledged: -1, lapse: new Alarm(() => this.#mirrors.delete(id)) };
      this.#mirrors.set(id, mirror);
    }
    // The extra millisecond makes up for the clock being rounded down.
    timeouts.schedule(mirror.lapse, this.world.now() + rules.stalenessBoundMs + 1);
  }

  acknowledge(id: string, revision: number): void {
    const mirror = this.#mirrors.get(id);
    if (mirror === undefined || revision <= mirror.acknowledged) return;
    mirror.acknowledged = revision;
    for (const barrier of this.#barriers) this.#advance(barrier);
  }

  forget(id: string): void {
    const mirror = this.#mirrors.get(id);
    if (mirror === undefined) return;
    this.acknowledge(id, Number.POSITIVE_INFINITY);
    this.world.timeouts.cancel(mirror.lapse);
    this.#mirrors.delete(id);
  }

  /** Events that the furthest-behind mirror has not acknowledged. */
  lag(revision: number): number {
    let lag = 0;
    for (const { acknowledged } of this.#mirrors.values()) {
      if (acknowledged >= 0) lag = Math.max(lag, revision - acknowledged);
    }
    return lag;
  }

  /**
   * Calls back once no mirror can serve what the events up to `revision` removed. Later heartbeats do not extend
   * the wait, because their answers follow those events. Returns a way to stop waiting.
   */
  await(revision: number, notBeforeMs: number, onPassed: () => void): () => void {
    const behind = Array.from(this.#mirrors.values(), (mirror) => ({ mirror, untilMs: mirror.lapse.dueMs }));
    behind.sort((a, b) => a.untilMs - b.untilMs);
    const alarm = new Alarm(() => this.#advance(barrier));
    const barrier: Barrier = { revision, behind, notBeforeMs, alarm, onPassed };
    this.#barriers.add(barrier);
    this.#advance(barrier);
    return () => this.#end(barrier);
  }

  #advance(barrier: Barrier): void {
    const { behind, revision } = barrier;
    while ((behind.at(-1)?.mirror.acknowledged ?? -1) >= revision) behind.pop();
    const untilMs = Math.max(barrier.notBeforeMs, behind.at(-1)?.untilMs ?? barrier.notBeforeMs);
    if (untilMs > this.world.now()) {
      this.world.timeouts.schedule(barrier.alarm, untilMs);
      return;
    }
    this.#end(barrier);
    barrier.onPassed();
  }

  #end(barrier: Barrier): void {
    this.#barriers.delete(barrier);
    this.world.timeouts.cancel(barrier.alarm);
  }
}
