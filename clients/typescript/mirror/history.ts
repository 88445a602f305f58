import { type Labels, type Selector, selects } from "../../../proto/contract/selector-index.js";

const REMEMBERED = 1024;

/** Where a value stands in both orders: the coordinator's log, and this client's batches. */
export interface Provenance extends Labels {
  readonly key: string;
  /** No event up to this revision applies to the value. */
  readonly revision: number;
  /** The batch that carried the request. */
  readonly batch: number;
}

/** The latest changes, each at a position that is not before the one before it. */
class Changes {
  #recent: { readonly selector: Selector; readonly position: number }[] = [];
  #forgottenUpTo = -1;

  add(selector: Selector, position: number): void {
    if (this.#recent.push({ selector, position }) < 2 * REMEMBERED) return;
    this.#forgottenUpTo = this.#recent.splice(0, REMEMBERED).at(-1)?.position ?? -1;
  }

  mayMatch(value: Provenance, fromPosition: number): boolean {
    if (this.#forgottenUpTo >= fromPosition) return true;
    for (let index = this.#recent.length - 1; ; index--) {
      const change = this.#recent[index];
      if (change === undefined || change.position < fromPosition) return false;
      if (selects(change.selector, value.key, value)) return true;
    }
  }
}

/**
 * Remembers what changed lately, because an answer can be overtaken by the event that invalidates it:
 * the coordinator reads a large value, logs an invalidation, and sends the event while the chunks are still going.
 */
export class History {
  #events = new Changes();
  readonly #ownWrites = new Changes();
  #resetAtBatch = 0;

  event(selector: Selector, revision: number): void {
    this.#events.add(selector, revision);
  }

  /** Placed by batch and not by revision: a write may end with no answer, or with one from another epoch. */
  ownWrite(selector: Selector, batchesSent: number): void {
    this.#ownWrites.add(selector, batchesSent);
  }

  reset(batchesSent: number): void {
    this.#events = new Changes();
    this.#resetAtBatch = batchesSent;
  }

  /** Whether nothing that this client knows of has outdated the value. */
  isCurrent(value: Provenance): boolean {
    return (
      value.batch > this.#resetAtBatch &&
      !this.#events.mayMatch(value, value.revision + 1) &&
      !this.#ownWrites.mayMatch(value, value.batch)
    );
  }
}
