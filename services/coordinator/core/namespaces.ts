import type { LogEvent, Quota } from "./commands.js";
import { overloaded } from "./error.js";
import { Namespace, NO_QUOTA } from "./namespace.js";
import type { Surroundings } from "./surroundings.js";

/** The bounded table of namespaces, and the bound that their logs share. */
export class Namespaces {
  readonly #spaces = new Map<string, Namespace>();
  #quotas: ReadonlyMap<string, Quota> = new Map();
  #logBytes = 0;

  constructor(private readonly world: Surroundings) {}

  all(): Iterable<Namespace> {
    return this.#spaces.values();
  }

  find(name: string): Namespace | undefined {
    return this.#spaces.get(name);
  }

  open(name: string): Namespace {
    return this.#spaces.get(name) ?? this.#create(name);
  }

  /** The namespace that scores highest; there must be one. */
  largest(score: (space: Namespace) => number): Namespace {
    return [...this.all()].reduce((best, space) => (score(space) > score(best) ? space : best));
  }

  setQuotas(quotas: ReadonlyMap<string, Quota>): void {
    this.#quotas = quotas;
    for (const space of this.all()) space.quota = quotas.get(space.name) ?? NO_QUOTA;
  }

  append(space: Namespace, event: Omit<LogEvent, "revision">): void {
    const { maxLogEvents, maxLogBytes } = this.world.rules.limits;
    const { log } = space;
    this.#logBytes -= log.sizeBytes;
    log.append(event);
    log.trim(maxLogEvents);
    this.#logBytes += log.sizeBytes;
    while (this.#logBytes > maxLogBytes) {
      // A slice at a time, so that the search for the longest log is rare.
      const longest = this.largest((other) => other.log.sizeBytes).log;
      this.#logBytes -= longest.sizeBytes;
      longest.trim(Math.floor(longest.length * 0.95));
      this.#logBytes += longest.sizeBytes;
    }
    for (const wake of space.followers) wake();
  }

  #create(name: string): Namespace {
    const { maxNamespaces } = this.world.rules.limits;
    if (this.#spaces.size >= maxNamespaces) {
      const idle = [...this.all()].find((space) => space.idle);
      if (idle === undefined) throw overloaded("maxNamespaces", maxNamespaces);
      this.#logBytes -= idle.log.sizeBytes;
      this.#spaces.delete(idle.name);
    }
    const space = new Namespace(name, this.#quotas.get(name) ?? NO_QUOTA, this.world);
    this.#spaces.set(name, space);
    return space;
  }
}
