import { State } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type { Owner } from "./commands.js";
import { Deadline } from "./deadlines.js";
import type { Entry, Pin } from "./entry.js";
import { Holdings } from "./holdings.js";
import type { Namespace } from "./namespace.js";
import type { Store } from "./store.js";
import type { Surroundings } from "./surroundings.js";

type Report = "delivered" | "reported" | "dropped";

class TimedPin extends Deadline implements Pin {
  constructor(
    private readonly deliveries: Deliveries,
    readonly token: string,
    readonly entry: Entry,
    readonly owner: Owner | undefined,
  ) {
    super();
  }

  onDue(): void {
    this.deliveries.release(this, "dropped");
  }
}

/** Pins, and what the reports on them do to an entry's state. */
export class Deliveries {
  readonly #held = new Holdings<Pin>();

  constructor(
    private readonly world: Surroundings,
    private readonly store: Store,
  ) {}

  canPin(space: Namespace): boolean {
    return space.pins.size < this.world.rules.limits.maxPins;
  }

  /** The caller then marks the entry as used, which takes it out of the use order. */
  pin(entry: Entry, owner: Owner | undefined, nowMs: number): string {
    const pin = new TimedPin(this, this.world.token(), entry, owner);
    if (entry.pins === undefined) {
      entry.pins = new Set();
      this.#countPinned(entry, 1);
    }
    entry.pins.add(pin);
    entry.space.pins.set(pin.token, pin);
    this.#held.add(owner, pin);
    this.world.timeouts.schedule(pin, nowMs + this.world.rules.pinTtlMs);
    return pin.token;
  }

  /** Returns the entry's state after the report, even if it is then evicted. */
  release(pin: Pin, report: Report): State {
    const { entry } = pin;
    const nowMs = this.world.now();
    this.#unpin(pin);
    this.record(entry, report);
    const { state } = entry;
    this.store.use(entry, nowMs);
    this.store.makeRoom(entry.space, nowMs);
    return state;
  }

  /** Moves the entry to the state that a report calls for. "reported" and "dropped" are both failures. */
  record(entry: Entry, report: Report): void {
    const { observer } = this.world;
    if (report !== "delivered") observer.deliveryFailed(this.store.news(entry), report);
    else if (entry.state === State.PROTECTED) observer.rescued(this.store.news(entry));
    if (entry.state === State.DELIVERED) return;
    this.store.setState(entry, report === "delivered" ? State.DELIVERED : State.PROTECTED);
  }

  dropOwner(owner: Owner): void {
    for (const pin of this.#held.take(owner)) {
      // Making room after one release can expire the entry of the next.
      if (pin.entry.pins?.has(pin)) this.release(pin, "dropped");
    }
  }

  /** The entry is going, so there is nothing left to report on. */
  dropPins(entry: Entry): void {
    for (const pin of entry.pins ?? []) this.#unpin(pin);
  }

  #unpin(pin: Pin): void {
    const { entry } = pin;
    this.world.timeouts.cancel(pin);
    this.#held.delete(pin.owner, pin);
    entry.space.pins.delete(pin.token);
    entry.pins?.delete(pin);
    if (entry.pins?.size === 0) {
      entry.pins = undefined;
      this.#countPinned(entry, -1);
    }
  }

  #countPinned(entry: Entry, sign: 1 | -1): void {
    entry.space.pinned.add(entry, sign);
    this.store.pinnedBytes += sign * entry.sizeBytes;
  }
}
