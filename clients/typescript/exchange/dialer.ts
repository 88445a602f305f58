const FIRST_DELAY_MS = 25;
const MAX_DELAY_MS = 2000;
/** Gentler than doubling, so that several tries fit in the time that calls will wait. */
const GROWTH = 1.5;
const MAX_PATIENCE_DOUBLINGS = 3;

/** Decides which address to try next, after how long, and for how long. */
export class Dialer {
  readonly #urls: readonly string[];
  readonly #timeoutMs: number;
  readonly #random: () => number;
  #index = 0;
  #failures = 0;

  constructor(urls: readonly string[], timeoutMs: number, random: () => number) {
    this.#urls = urls;
    this.#timeoutMs = timeoutMs;
    this.#random = random;
  }

  get url(): string {
    return this.#urls[this.#index] as string;
  }

  /** Short at first if another address could answer in time, then longer, for links too slow to connect in less. */
  get patienceMs(): number {
    if (this.#failures === 0 && this.#urls.length > 1) return this.#timeoutMs / 2;
    return this.#timeoutMs * 2 ** Math.min(this.#rounds, MAX_PATIENCE_DOUBLINGS);
  }

  succeeded(): void {
    this.#failures = 0;
  }

  /** Moves on to the next address, and returns how long to wait before trying it. */
  failed(): number {
    this.#index = (this.#index + 1) % this.#urls.length;
    const roundEnded = ++this.#failures % this.#urls.length === 0;
    const delayMs = roundEnded ? Math.min(MAX_DELAY_MS, FIRST_DELAY_MS * GROWTH ** (this.#rounds - 1)) : FIRST_DELAY_MS;
    return delayMs * (0.5 + this.#random() / 2);
  }

  get #rounds(): number {
    return Math.floor(this.#failures / this.#urls.length);
  }
}
