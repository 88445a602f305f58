import { ChurningMap } from "../../../proto/contract/churning-map.js";
import { type Selector, SelectorIndex, selects } from "../../../proto/contract/selector-index.js";
import type { AcquireCommand, AcquireResult, Owner } from "./commands.js";
import type { Deadline } from "./deadlines.js";
import type { EntryLabels } from "./entry.js";
import type { CoordinatorError, Failure } from "./error.js";
import type { Namespace } from "./namespace.js";

/** A lease, live or lapsed, or the cached failure that one ended in. Invalidations remove all three alike. */
export interface Claim extends Deadline {
  readonly computation: Computation;
  readonly token: string;
  readonly labels: EntryLabels;
  readonly forced: boolean;
  /** Orders it among the arrivals of waiters. */
  readonly number: number;
  readonly grantedAtMs: number;
  readonly grantedAtRevision: number;
  owner: Owner | undefined;
  verdict: Failure | "unshareable" | undefined;
}

/** How the core answers an Acquire, at once or later. */
export interface Reply {
  resolve(result: AcquireResult): void;
  reject(error: CoordinatorError): void;
}

export interface Waiter {
  readonly command: AcquireCommand;
  readonly reply: Reply;
  readonly number: number;
}

/** Everything under way for one key. There are waiters only while there is a live lease. */
export class Computation {
  /** Oldest first. */
  claims: Claim[] = [];
  live: Claim | undefined = undefined;
  failure: Claim | undefined = undefined;
  readonly waiters = new Set<Waiter>();
  /** Holders that vanished in a row. */
  abandoned = 0;

  constructor(
    readonly space: Namespace,
    readonly key: string,
  ) {}
}

/** A key can have several claims, each with its own labels, so the index knows them by key and token. */
const indexKeyOf = (claim: Claim): string => `${claim.computation.key}\0${claim.token}`;

/** Most leases end before any selector asks for them. So the newest are not indexed, and a selector looks at each. */
const MAX_UNINDEXED = 256;

/** One namespace's claims, by key and by selector. */
export class Claims {
  readonly computations = new ChurningMap<string, Computation>();
  /** Those that are not live, oldest first: the ones to drop at the limit. */
  readonly dormant = new Set<Claim>();
  #unindexed = new ChurningMap<Claim, undefined>();
  readonly #byIndexKey = new Map<string, Claim>();
  readonly #index = new SelectorIndex();
  waiters = 0;

  get size(): number {
    return this.#unindexed.size + this.#byIndexKey.size;
  }

  /** The lease with this token, live or lapsed, if it was never fenced. */
  lease(key: string, token: string): Claim | undefined {
    return this.computations.get(key)?.claims.find((claim) => claim.token === token && claim.verdict === undefined);
  }

  add(claim: Claim): void {
    claim.computation.claims.push(claim);
    this.computations.set(claim.computation.key, claim.computation);
    if (this.#unindexed.size >= MAX_UNINDEXED) this.#indexAll();
    this.#unindexed.set(claim, undefined);
  }

  /** Forgets the computation with its last claim; the caller still has it, to deal with its waiters. */
  delete(claim: Claim): void {
    const { computation } = claim;
    computation.claims = computation.claims.filter((other) => other !== claim);
    if (computation.live === claim) computation.live = undefined;
    if (computation.failure === claim) computation.failure = undefined;
    if (computation.claims.length === 0) this.computations.delete(computation.key);
    this.dormant.delete(claim);
    if (this.#unindexed.delete(claim)) return;
    const indexKey = indexKeyOf(claim);
    this.#byIndexKey.delete(indexKey);
    this.#index.delete(indexKey, claim.labels);
  }

  select(selector: Selector): Claim[] {
    if (selector.kind === "key") return this.computations.get(selector.value)?.claims ?? [];
    return this.#index
      .select(selector)
      .map((indexKey) => this.#byIndexKey.get(indexKey) as Claim)
      .concat([...this.#unindexed.keys()])
      .filter((claim) => selects(selector, claim.computation.key, claim.labels));
  }

  #indexAll(): void {
    for (const claim of this.#unindexed.keys()) {
      const indexKey = indexKeyOf(claim);
      this.#byIndexKey.set(indexKey, claim);
      this.#index.add(indexKey, claim.labels);
    }
    this.#unindexed = new ChurningMap();
  }
}
