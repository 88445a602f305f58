import type { Clock } from "../../../proto/contract/clock.js";
import type { Counters } from "../service/activity.js";
import type { Step, Traffic } from "./report.js";

export const STEP_MS = 5000;
export const MAX_STEPS = 60;

const NO_TRAFFIC: Traffic = { mirrorHits: 0, hits: 0, joined: 0, misses: 0, savedMs: 0, spentMs: 0 };
const FIELDS = Object.keys(NO_TRAFFIC) as (keyof Traffic)[];

/** By namespace. */
type Ledger = ReadonlyMap<string, Traffic>;
type Shows = (namespace: string) => boolean;

function trafficOf({ reads, mirrorHits, savedMs, spentMs }: Counters): Traffic {
  const misses = reads.miss + reads.lease + reads.pending + reads.bypass;
  return { mirrorHits, hits: reads.hit, joined: reads.joined, misses, savedMs, spentMs };
}

function sum(ledger: Ledger, shows: Shows): Traffic {
  const total = { ...NO_TRAFFIC };
  for (const [namespace, traffic] of ledger) {
    if (shows(namespace)) for (const field of FIELDS) total[field] += traffic[field];
  }
  return total;
}

/** Leaves out the namespaces that were idle. */
function growth(before: Ledger, after: Ledger): Ledger {
  const grown = new Map<string, Traffic>();
  for (const [namespace, traffic] of after) {
    const change = { ...traffic };
    for (const field of FIELDS) change[field] -= before.get(namespace)?.[field] ?? 0;
    if (FIELDS.some((field) => change[field] > 0)) grown.set(namespace, change);
  }
  return grown;
}

/** The last minutes of traffic, kept by namespace so that each caller is shown its own. It never asks the engine. */
export class History {
  readonly #steps: { spanMs: number; ledger: Ledger }[] = [];
  #cancel: () => void;

  constructor(
    private readonly counters: ReadonlyMap<string, Counters>,
    private readonly clock: Clock,
  ) {
    this.#cancel = this.#measureFrom(this.#read());
  }

  total(shows: Shows): Traffic {
    return sum(this.#read(), shows);
  }

  steps(shows: Shows): Step[] {
    return this.#steps.map(({ spanMs, ledger }) => ({ spanMs, ...sum(ledger, shows) }));
  }

  stop(): void {
    this.#cancel();
  }

  #read(): Ledger {
    return new Map(Array.from(this.counters, ([namespace, counters]) => [namespace, trafficOf(counters)]));
  }

  #measureFrom(before: Ledger): () => void {
    const startMs = this.clock.now();
    return this.clock.after(STEP_MS, () => {
      const after = this.#read();
      this.#steps.push({ spanMs: this.clock.now() - startMs, ledger: growth(before, after) });
      if (this.#steps.length > MAX_STEPS) this.#steps.shift();
      this.#cancel = this.#measureFrom(after);
    });
  }
}
