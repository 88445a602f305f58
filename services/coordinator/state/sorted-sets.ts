import { setTimeout as sleep } from "node:timers/promises";
import { NotStoredReason } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type { Action } from "../access/access.js";
import type { Address } from "../core/commands.js";
import { overloaded, unavailable } from "../core/error.js";
import { CacheService } from "../service/cache-service.js";
import type { Caller } from "../service/caller.js";
import type { ServiceContext } from "../service/context.js";
import { Gate } from "../service/gate.js";
import { Entries } from "./entries.js";
import { Refusal, requireStored } from "./refusal.js";
import { SortedSet } from "./sorted-set.js";

/** Returns whether it changed the set. */
type Edit = (set: SortedSet) => boolean;

interface Change {
  readonly caller: Caller;
  readonly edit: Edit;
  resolve(): void;
  reject(error: unknown): void;
}

const MAX_ATTEMPTS = 200;
const MAX_PAUSE_MS = 50;

class UnthrottledGate extends Gate {
  override admit(caller: Caller, action: Action, requested: string): string {
    return this.allow(caller, action, requested);
  }
}

/**
 * Sorted sets as entries. A change reads the entry and writes it back only over the version that it read, so that
 * neither of two coordinators can undo the other's. Changes that meet at one coordinator share a write.
 */
export class SortedSets {
  readonly #context: ServiceContext;
  /** Never throttled: a request counts as one operation, however many reads and writes it takes. */
  readonly #entries: Entries;
  readonly #queues = new Map<string, Change[]>();

  constructor(context: ServiceContext) {
    this.#context = context;
    const gate = new UnthrottledGate(context.access, context.rules.limits);
    this.#entries = new Entries(new CacheService({ ...context, gate }));
  }

  async range(caller: Caller, address: Address, min: number, max: number): Promise<string[]> {
    this.#context.gate.admit(caller, "read", address.namespace);
    return (await this.#read(caller, address)).set.range(min, max);
  }

  async change(caller: Caller, address: Address, edit: Edit): Promise<void> {
    const { gate, rules } = this.#context;
    gate.allow(caller, "read", address.namespace);
    gate.admit(caller, "write", address.namespace);
    const id = JSON.stringify([address.namespace, address.key]);
    const queue = this.#queues.get(id) ?? [];
    const { maxWaitersPerKey } = rules.limits;
    if (queue.length >= maxWaitersPerKey) throw overloaded("maxWaitersPerKey", maxWaitersPerKey);
    if (!this.#queues.has(id)) {
      this.#queues.set(id, queue);
      this.#context.clock.soon(async () => {
        while (queue.length > 0) await this.#settle(address, queue.splice(0));
        this.#queues.delete(id);
      });
    }
    return new Promise((resolve, reject) => queue.push({ caller, edit, resolve, reject }));
  }

  async #read(caller: Caller, address: Address): Promise<{ set: SortedSet; version: number }> {
    const hit = await this.#entries.get(caller, address);
    if (hit === undefined) return { set: new SortedSet(), version: 0 };
    const set = SortedSet.decode(hit.value);
    if (set === undefined) throw new Refusal(409, "WRONG_TYPE", "the key holds a value that is not a sorted set");
    return { set, version: hit.version };
  }

  async #settle(address: Address, changes: readonly Change[]): Promise<void> {
    try {
      await this.#write(address, changes);
      for (const change of changes) change.resolve();
    } catch (error) {
      if (changes.length === 1) return changes[0]?.reject(error);
      // One member that does not fit, or one caller's revoked token, must not fail the others.
      for (const change of changes) await this.#settle(address, [change]);
    }
  }

  async #write(address: Address, changes: readonly Change[]): Promise<void> {
    const { caller } = changes[0] as Change;
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const { set, version } = await this.#read(caller, address);
      if (!changes.map(({ edit }) => edit(set)).includes(true)) return;
      const reason = await this.#entries.set(caller, address, { value: set.encode(), ttlMs: 0, ifVersion: version });
      if (reason !== NotStoredReason.EXISTS) return requireStored(reason);
      await sleep(Math.random() * Math.min(2 ** attempt, MAX_PAUSE_MS));
    }
    throw unavailable("other writers keep changing this key; try again");
  }
}
