/**
 * How long a master is trusted after a majority was asked and named it, and so also how long a new master is left
 * unused. An old master may go on answering after a failover. Once one coordinator has seen a majority for the new
 * master, nobody can collect another for the old one, so after this long nobody believes the old one any more.
 * Without the wait, X could invalidate a key on the old master after Y had cached it on the new one.
 */
export const TRUST_MS = 2000;

export interface SlotRange {
  readonly first: number;
  readonly last: number;
  readonly master: string;
}

/** What one Sentinel or Cluster node said about who is master. */
export interface View {
  readonly askedAtMs: number;
  readonly ranges: readonly SlotRange[];
}

interface Round {
  readonly atMs: number;
  /** One for each witness; undefined for one that has not answered. */
  readonly views: readonly (View | undefined)[];
}

export interface Mandate {
  readonly master: string;
  readonly fromMs: number;
  readonly untilMs: number;
}

function countVotes({ atMs, views }: Round, slot: number): Mandate | undefined {
  const votes = new Map<string, number[]>();
  for (const view of views) {
    const master = view?.ranges.find(({ first, last }) => first <= slot && slot <= last)?.master;
    if (view && master !== undefined) votes.set(master, [...(votes.get(master) ?? []), view.askedAtMs]);
  }
  for (const [master, askedAtMs] of votes) {
    const decidingMs = askedAtMs.sort((a, b) => b - a)[Math.floor(views.length / 2)];
    if (decidingMs !== undefined) return { master, fromMs: atMs + TRUST_MS, untilMs: decidingMs + TRUST_MS };
  }
  return undefined;
}

/** Works out from the witnesses' recent views which master may be used for a slot, and when. */
export class Majority {
  /** Newest first. */
  #rounds: Round[] = [];
  readonly #mandates = new Map<number, Mandate | undefined>();

  record(atMs: number, views: readonly (View | undefined)[]): void {
    const firstOld = this.#rounds.findIndex((round) => round.atMs < atMs - 2 * TRUST_MS);
    this.#rounds = [{ atMs, views }, ...(firstOld < 0 ? this.#rounds : this.#rounds.slice(0, firstOld + 1))];
    this.#mandates.clear();
  }

  mandate(slot: number): Mandate | undefined {
    if (!this.#mandates.has(slot)) this.#mandates.set(slot, this.#derive(slot));
    return this.#mandates.get(slot);
  }

  #derive(slot: number): Mandate | undefined {
    let mandate: Mandate | undefined;
    for (const round of this.#rounds) {
      const earlier = countVotes(round, slot);
      if (earlier === undefined) continue;
      if (mandate !== undefined && earlier.master !== mandate.master) break;
      mandate = { ...(mandate ?? earlier), fromMs: earlier.fromMs };
    }
    return mandate;
  }
}
