import type { Clock } from "../../../proto/contract/clock.js";
import { printable } from "../config/printable.js";
import type { LogEvent, NamespaceUsage, Position } from "../core/commands.js";
import type { Engine } from "../engines/engine.js";
import type { Computation, FeedEvent } from "./report.js";

/** The longest list on the page. */
export const MAX_ROWS = 8;
/** The busiest computations are picked from this many in each namespace. */
const MAX_EXAMINED_LEASES = 100;
const MAX_SHOWN_CHARACTERS = 200;
const FRESH_MS = 1000;
/** An event is dated by the survey that finds it, which says little if the one before was longer ago than this. */
const DATING_MS = 10_000;

export interface SeenEvent extends Omit<FeedEvent, "ageMs"> {
  readonly seenAtMs: number;
  readonly dated: boolean;
}

/** What one namespace was found to hold. */
export interface Finding {
  /** For display. */
  readonly name: string;
  readonly usage: NamespaceUsage;
  readonly computations: readonly Computation[];
  readonly head: Position;
  /** Newest first. */
  readonly events: readonly SeenEvent[];
}

function shown(text: string): string {
  if (text.length <= MAX_SHOWN_CHARACTERS) return printable(text);
  return `${printable(text.slice(0, MAX_SHOWN_CHARACTERS).toWellFormed())}…`;
}

export function busiest(computations: readonly Computation[]): Computation[] {
  return computations.toSorted((a, b) => b.waiters - a.waiters || b.ageMs - a.ageMs).slice(0, MAX_ROWS);
}

/** Looks at the engine for all open pages together: only when one asks, and at most once a second. */
export class Survey {
  #findings = new Map<string, Finding>();
  #foundAtMs = -Infinity;
  #latest: Promise<readonly Finding[]> | undefined;

  constructor(
    private readonly engine: Engine,
    private readonly clock: Clock,
  ) {}

  findings(): Promise<readonly Finding[]> {
    this.#latest ??= this.#look().finally(() => {
      this.clock.after(FRESH_MS, () => {
        this.#latest = undefined;
      });
    });
    return this.#latest;
  }

  async #look(): Promise<Finding[]> {
    const nowMs = this.clock.now();
    const sighting = { seenAtMs: nowMs, dated: nowMs - this.#foundAtMs <= DATING_MS };
    const usages = await this.engine.usage();
    const findings = await Promise.all(usages.map((usage) => this.#examine(usage, sighting)));
    this.#findings = new Map(findings.map((finding) => [finding.usage.namespace, finding]));
    this.#foundAtMs = nowMs;
    return findings;
  }

  async #examine(usage: NamespaceUsage, sighting: Pick<SeenEvent, "seenAtMs" | "dated">): Promise<Finding> {
    const namespace = shown(usage.namespace);
    const leases = usage.leases > 0 ? await this.engine.listComputations(usage.namespace, MAX_EXAMINED_LEASES) : [];
    const computations = leases.map(({ key, ageMs, waiters }) => ({ namespace, key: shown(key), ageMs, waiters }));

    const before = this.#findings.get(usage.namespace);
    const { head } = await this.engine.readLog(usage.namespace, undefined, 0);
    const known = before?.head.epoch === head.epoch ? before.head.revision : 0;
    const fresh = (await this.#latestEvents(usage.namespace, head, head.revision - known)).map(
      ({ cause, selector }): SeenEvent => ({
        namespace,
        cause,
        ...selector,
        value: shown(selector.value),
        ...sighting,
      }),
    );
    const events = [...fresh.reverse(), ...(before?.events ?? [])].slice(0, MAX_ROWS);
    return { name: namespace, usage, computations: busiest(computations), head, events };
  }

  /** A log that was trimmed to fewer than were asked for answers with none, so then it is asked for half. */
  async #latestEvents(namespace: string, { epoch, revision }: Position, unseen: number): Promise<readonly LogEvent[]> {
    for (let count = Math.min(unseen, MAX_ROWS); count > 0; count >>= 1) {
      const { events, reset } = await this.engine.readLog(namespace, { epoch, revision: revision - count }, count);
      if (reset === undefined) return events;
    }
    return [];
  }
}
