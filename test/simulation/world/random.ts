/** A seeded stream of choices (SplitMix32). */
export class Random {
  #state: number;

  constructor(seed: number) {
    this.#state = seed >>> 0;
    // Without this, the streams of neighbouring seeds would start from neighbouring states.
    this.#state = this.next() * 2 ** 32;
  }

  /** Uniform from 0 up to 1. */
  readonly next = (): number => {
    this.#state = (this.#state + 0x9e3779b9) >>> 0;
    let mixed = Math.imul(this.#state ^ (this.#state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return ((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32;
  };

  chance(probability: number): boolean {
    return this.next() < probability;
  }

  between(least: number, most: number): number {
    return least + this.next() * (most - least);
  }

  /** Every order of magnitude is equally likely, so that both races and time-outs come up. */
  scaled(least: number, most: number): number {
    return least * (most / least) ** this.next();
  }

  pick<const T>(choices: readonly T[]): T {
    return choices[Math.floor(this.next() * choices.length)] as T;
  }

  some<const T>(choices: readonly T[], probability: number): T[] {
    return choices.filter(() => this.chance(probability));
  }

  token(): string {
    return Math.floor(this.next() * 2 ** 32).toString(36);
  }
}
