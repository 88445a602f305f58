import { invalid, kindOf } from "./error.js";

type Listener = (details: never) => unknown;

function warn(event: string, error: unknown): void {
  const detail = error instanceof Error ? error.stack : undefined;
  process.emitWarning(`a listener for the cache's "${event}" event threw`, { detail });
}

/** Typed events whose listeners cannot break the code that emits them. */
export class Emitter<Events> {
  readonly #listeners: ReadonlyMap<keyof Events, Set<Listener>>;

  constructor(events: readonly (keyof Events)[]) {
    this.#listeners = new Map(events.map((event) => [event, new Set()]));
  }

  on<E extends keyof Events>(event: E, listener: (details: Events[E]) => void): () => void {
    const listeners = this.#listeners.get(event);
    if (listeners === undefined) throw invalid(`event must be one of ${[...this.#listeners.keys()].join(", ")}`);
    if (typeof listener !== "function") throw invalid(`listener must be a function: got ${kindOf(listener)}`);
    // A wrapper, so that one function can listen twice and each stop on its own.
    const subscription = (details: Events[E]): void => listener(details);
    listeners.add(subscription);
    return () => void listeners.delete(subscription);
  }

  emit<E extends keyof Events & string>(event: E, details: Events[E]): void {
    for (const listener of [...(this.#listeners.get(event) ?? [])]) {
      try {
        const result = listener(details as never);
        if (result instanceof Promise) result.catch((error) => warn(event, error));
      } catch (error) {
        warn(event, error);
      }
    }
  }
}
