import type { CacheError } from "../error.js";
import type { Sent } from "../exchange/call.js";
import type { Provenance } from "../mirror/history.js";
import type { Reading } from "../mirror/mirror.js";
import type { Parts } from "../parts.js";
import type { Caller, Served } from "./caller.js";
import { LocalProduction } from "./production.js";

interface Hooks {
  /** Stops new callers from joining. */
  detach(): void;
  rejoin(caller: Caller): void;
  /** Every caller has left. */
  deserted(): void;
}

/** The callers who wait on one flight, and the ways in which their wait can end. */
export class Audience {
  /** Why the flight goes on without the coordinator, if it does. */
  fault: CacheError | undefined;
  /** Whether the turn to compute went to a handle, which its user may never end. */
  ledByHandle = false;
  readonly #parts: Parts;
  readonly #hooks: Hooks;
  readonly #callers = new Set<Caller>();
  /** The last caller to leave that had a function to run. */
  #lastToLeave: Caller | undefined;

  readonly #onLeave = (caller: Caller): void => {
    if (!this.#callers.delete(caller)) return;
    if (caller.kind === "compute") this.#lastToLeave = caller;
    if (this.isEmpty) this.#hooks.deserted();
  };

  constructor(parts: Parts, hooks: Hooks) {
    this.#parts = parts;
    this.#hooks = hooks;
  }

  get isEmpty(): boolean {
    return this.#callers.size === 0;
  }

  add(caller: Caller): void {
    caller.joinedAtBatch = this.#parts.connection.batchesSent;
    caller.flightsJoined++;
    caller.onLeave = this.#onLeave;
    this.#callers.add(caller);
    if (this.fault !== undefined) this.#parts.tally.degraded(caller.request.key, this.fault);
  }

  degrade(fault: CacheError): void {
    const callers = [...this.#callers];
    this.fault = fault;
    for (const { request } of callers) this.#parts.tally.degraded(request.key, fault);
  }

  /** The caller who is to compute. Work that can be stored is worth doing even for one that has left. */
  takeLeader(evenIfGone: boolean): Caller | undefined {
    const [first] = this.#callers;
    if (first !== undefined) this.#callers.delete(first);
    this.ledByHandle = first?.kind === "handle";
    return first ?? (evenIfGone ? this.#lastToLeave : undefined);
  }

  /** Ends the flight, and returns the callers who were still waiting. */
  disband(): Caller[] {
    const callers = [...this.#callers];
    this.#callers.clear();
    this.#hooks.detach();
    this.#lastToLeave = undefined;
    return callers;
  }

  /** Stops new callers from joining. */
  detach(): void {
    this.#hooks.detach();
  }

  /** Sends everybody off to ask again. */
  restart(callers = this.disband()): void {
    for (const caller of callers) if (!caller.left) this.#hooks.rejoin(caller);
  }

  refuse(errorFor: (caller: Caller) => unknown): void {
    for (const caller of this.disband()) caller.refuse(errorFor(caller));
  }

  /** Sends everybody off to compute for itself. */
  bypass(fingerprint: string): void {
    for (const caller of this.disband()) caller.grant(new LocalProduction(this.#parts, undefined, fingerprint));
  }

  /** Returns how many callers there were. */
  serveAll(served: Served): number {
    const callers = this.disband();
    for (const caller of callers) caller.grant(served);
    return callers.length;
  }

  /**
   * Serves a value from the coordinator, and ends the flight's own hold on its pin.
   *
   * A caller that joined after the request left is late. The coordinator may have read the value, then another process
   * invalidated it and told this one, and only then the caller started, with the answer still on its way. Or the
   * value's TTL ran out in between.
   */
  serve(served: Served, reading: Reading, sent: Sent): Promise<void> | undefined {
    const late: Caller[] = [];
    for (const caller of this.disband()) {
      if (caller.joinedAtBatch >= sent.batch) late.push(caller);
      else this.#give(caller, served);
    }
    if (late.length > 0) return this.#serveLate(late, served, reading, sent);
    void served.pin?.report(false);
    return undefined;
  }

  /** Safeguard: whether the value was still good at some moment after now, or within the mirror's promise. */
  async isFreshForLateCallers(reading: Provenance, sent: Sent): Promise<boolean> {
    const { mirror, connection, follower } = this.#parts;
    if (mirror.vouchesFor(reading)) return true;
    const revision = await connection.confirm(sent);
    if (revision === undefined) return false;
    // A stream that follows the log can outlive its epoch, and equal revisions then prove nothing.
    return follower.hasMirror ? mirror.isCurrent(reading) : revision === reading.revision;
  }

  async #serveLate(late: Caller[], served: Served, reading: Reading, sent: Sent): Promise<void> {
    const mayHaveExpired = this.#parts.clock.now() >= reading.expiresAtMs;
    const fresh = !mayHaveExpired && (await this.isFreshForLateCallers(reading, sent));
    if (fresh) for (const caller of late) this.#give(caller, served);
    else this.restart(late);
    void served.pin?.report(false);
  }

  #give(caller: Caller, served: Served): void {
    served.pin?.hold();
    caller.grant(served);
  }
}
