import { ChurningMap } from "../../../proto/contract/churning-map.js";
import { type Selector, selects } from "../../../proto/contract/selector-index.js";
import { closedError } from "../error.js";
import type { Parts } from "../parts.js";
import type { Caller } from "./caller.js";
import { Flight } from "./flight.js";

const ALL: Selector = { kind: "all", value: "" };

/** The flights that callers can still join, by key. */
export class Flights {
  readonly #parts: Parts;
  readonly #joinable = new ChurningMap<string, Flight[]>();
  /** Those that nobody can join any more, while their callers still wait. */
  readonly #detached = new Set<Flight>();
  #closed = false;

  constructor(parts: Parts) {
    this.#parts = parts;
    // No fence protects a computation without a lease, so it takes no more callers once it may be out of date.
    const { connection, follower } = parts;
    connection.notices.on("connected", () => this.#detachDegraded(ALL));
    follower.notices.on("invalidation", ({ selector }) => this.#detachDegraded(selector));
    connection.notices.on("closed", () => {
      for (const flight of [...this.#matching(ALL), ...this.#detached]) flight.closed();
    });
  }

  join(caller: Caller): void {
    if (this.#closed) return void caller.refuse(closedError());
    const { key } = caller.request;
    const flights = this.#joinable.get(key);
    const joinable = flights?.find((flight) => flight.accepts(caller));
    if (joinable !== undefined) return void joinable.add(caller);
    const flight = new Flight(this.#parts, this, caller);
    if (flights === undefined) this.#joinable.set(key, [flight]);
    else flights.push(flight);
    flight.start();
  }

  /** Its callers stay, and nobody else joins it. */
  detach(flight: Flight): void {
    if (flight.hasCallers) this.#detached.add(flight);
    else this.#detached.delete(flight);
    const { key } = flight.request;
    const flights = this.#joinable.get(key);
    if (!flights?.includes(flight)) return;
    if (flights.length === 1) this.#joinable.delete(key);
    else flights.splice(flights.indexOf(flight), 1);
  }

  /** For this client's own writes: whoever comes after one must not wait for a computation from before it. */
  detachMatching(selector: Selector): void {
    for (const flight of this.#matching(selector)) this.detach(flight);
  }

  close(): void {
    this.#closed = true;
  }

  #detachDegraded(selector: Selector): void {
    for (const flight of this.#matching(selector)) if (flight.degraded) this.detach(flight);
  }

  #matching(selector: Selector): Flight[] {
    if (selector.kind === "key") return [...(this.#joinable.get(selector.value) ?? [])];
    return [...this.#joinable.values()].flat().filter(({ request }) => selects(selector, request.key, request));
  }
}
