type Scored = [score: number, member: string];

/** A sorted set as an entry's value: `{"sortedSet":1,"members":[[SCORE,MEMBER],…]}`, by score and then by member. */
export class SortedSet {
  readonly #scores: Map<string, number>;

  constructor(members: readonly Scored[] = []) {
    this.#scores = new Map(members.map(([score, member]) => [member, score]));
  }

  /** Undefined if the bytes are some other value. */
  static decode(bytes: Uint8Array): SortedSet | undefined {
    let stored: { sortedSet?: unknown; members?: unknown } | null;
    try {
      stored = JSON.parse(new TextDecoder().decode(bytes));
    } catch {
      return undefined;
    }
    const isScored = (pair: unknown): pair is Scored =>
      Array.isArray(pair) && Number.isFinite(pair[0]) && typeof pair[1] === "string";
    if (stored?.sortedSet !== 1 || !Array.isArray(stored.members) || !stored.members.every(isScored)) return undefined;
    return new SortedSet(stored.members);
  }

  encode(): Uint8Array {
    return new TextEncoder().encode(JSON.stringify({ sortedSet: 1, members: this.#sorted() }));
  }

  /** Adds the member, or moves it. Returns whether that changed anything. */
  add(member: string, score: number): boolean {
    if (this.#scores.get(member) === score) return false;
    this.#scores.set(member, score);
    return true;
  }

  /** Returns whether it was a member. */
  remove(member: string): boolean {
    return this.#scores.delete(member);
  }

  /** Both ends are included. */
  range(min: number, max: number): string[] {
    return this.#sorted().flatMap(([score, member]) => (score >= min && score <= max ? [member] : []));
  }

  #sorted(): Scored[] {
    const members = Array.from(this.#scores, ([member, score]): Scored => [score, member]);
    return members.sort((a, b) => a[0] - b[0] || (a[1] < b[1] ? -1 : 1));
  }
}
