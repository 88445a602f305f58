/** Without a cap, a chunk that was hot yesterday would outstay every chunk that is warm today. */
export const MAX_ROUNDS = 8;

/** Least recently used first, weighted by use: a key used N times is passed over until its Nth turn at the front. */
export class UseOrder {
  readonly #rounds = new Map<string, number>();
  /**
   * Kept from one eviction to the next, because a new iterator would step over every deleted slot at the front of the
   * map again. Dropped after many uses, because an idle one holds on to every table that the map has outgrown.
   */
  #hand: Iterator<[string, number]> | undefined;
  #usesSinceEviction = 0;

  /** Counts a use, which may be the first. */
  use(key: string): void {
    const rounds = this.#rounds.get(key) ?? 0;
    this.#rounds.delete(key);
    this.#rounds.set(key, Math.min(MAX_ROUNDS, rounds + 1));
    if (++this.#usesSinceEviction > this.#rounds.size) this.#hand = undefined;
  }

  delete(key: string): void {
    this.#rounds.delete(key);
  }

  /** Removes the next key to go, and returns it. */
  evict(): string | undefined {
    this.#usesSinceEviction = 0;
    while (this.#rounds.size > 0) {
      // Every key that the hand passes is deleted, so all that remain lie ahead of it.
      this.#hand ??= this.#rounds.entries();
      const [key, rounds] = this.#hand.next().value as [string, number];
      this.#rounds.delete(key);
      if (rounds === 1) return key;
      this.#rounds.set(key, rounds - 1);
    }
    return undefined;
  }
}
