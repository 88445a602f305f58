import { type Hit, type Lease, State } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import { type EntryRequest, optionalDuration } from "../entry-request.js";
import { type CacheError, closedError, isFault } from "../error.js";
import type { Call } from "../exchange/call.js";
import type { Reading, Recalled } from "../mirror/mirror.js";
import type { Parts } from "../parts.js";
import { readingOf, stateName } from "../readings.js";
import { Audience } from "./audience.js";
import { type Caller, servedFromMirror } from "./caller.js";
import type { Flights } from "./flights.js";
import { LeasedProduction } from "./leased-production.js";
import { Pin } from "./pin.js";
import { LocalProduction } from "./production.js";

/** One Acquire, made for every caller in this process that wants the same entry. */
export class Flight {
  readonly request: EntryRequest;
  readonly #parts: Parts;
  readonly #audience: Audience;
  readonly #refreshing: boolean;
  #call: Call<"acquire"> | undefined;
  #waiting = true;

  constructor(parts: Parts, flights: Flights, first: Caller) {
    this.request = first.request;
    this.#parts = parts;
    this.#refreshing = first.kind === "refresh";
    this.#audience = new Audience(parts, {
      detach: () => flights.detach(this),
      rejoin: (caller) => flights.join(caller),
      deserted: () => void this.#cancelIfDeserted(),
    });
    this.#audience.add(first);
  }

  /** Whether it is computing without the coordinator. */
  get degraded(): boolean {
    return this.#audience.fault !== undefined;
  }

  get hasCallers(): boolean {
    return !this.#audience.isEmpty;
  }

  accepts({ request, kind, flightsJoined }: Caller): boolean {
    const own = this.request;
    const alike =
      request.subject === own.subject &&
      request.fingerprint === own.fingerprint &&
      request.staleWhileRevalidateMs === own.staleWhileRevalidateMs &&
      request.force === own.force &&
      (kind === "refresh") === this.#refreshing;
    // A forced caller accepts only work that starts after it, and one that was twice too late must not be so again.
    return alike && (!(request.force || flightsJoined > 1) || this.#isUnsent());
  }

  add(caller: Caller): void {
    this.#audience.add(caller);
  }

  start(): void {
    this.#fly().catch((error) => this.#audience.refuse(() => error));
  }

  /** The client has closed. A running function still serves its waiters, but nothing says that a handle will. */
  closed(): void {
    if (this.#audience.ledByHandle) this.#audience.refuse(closedError);
  }

  #isUnsent(): boolean {
    return this.#waiting && (this.#call === undefined || this.#call.batch > this.#parts.connection.batchesSent);
  }

  async #fly(): Promise<void> {
    const { connection, mirror } = this.#parts;
    const { key, force } = this.request;
    if (!force && mirror.holds(key)) {
      // A mirror that is catching up, after a cut or from a file, can answer as soon as the stream is there.
      await connection.settled();
      const recalled = await mirror.recall(key, this.request);
      if (recalled !== undefined) return this.#serveRecalled(recalled);
    }
    const call = this.#acquire();
    let result: Awaited<typeof call.response>["result"];
    try {
      ({ result } = await call.response);
    } catch (error) {
      if (!isFault(error)) throw error;
      return this.#degrade(error);
    } finally {
      this.#waiting = false;
    }
    if (result.case === "hit") return this.#serveHit(result.value, call);
    if (result.case === "lease") return this.#lead(result.value);
    this.#audience.bypass(result.case === "bypass" ? result.value.fingerprint : "");
  }

  #acquire(): Call<"acquire"> {
    const { key, tags, subject, fingerprint, force, staleWhileRevalidateMs } = this.request;
    this.#call = this.#parts.connection.send("acquire", {
      $typeName: "oncecache.v1.AcquireRequest",
      namespace: "",
      key,
      tags,
      subject,
      fingerprint,
      force,
      noWait: this.#refreshing,
      maxStale: optionalDuration(staleWhileRevalidateMs),
    });
    return this.#call;
  }

  /** Only a wait for somebody else is given up. An Acquire that is answered at once leads to work that goes on. */
  async #cancelIfDeserted(): Promise<void> {
    if (!this.#waiting) return;
    const { connection } = this.#parts;
    await connection.settled();
    await connection.confirm();
    if (!this.#waiting || this.#call === undefined || !this.#audience.isEmpty) return;
    this.#audience.disband();
    connection.cancel(this.#call);
  }

  #serveRecalled(recalled: Recalled): void {
    this.#waiting = false;
    const served = this.#audience.serveAll(servedFromMirror(recalled));
    for (let count = 0; count < served; count++) this.#parts.mirror.usage.record(recalled.entry);
  }

  #serveHit(hit: Hit, call: Call<"acquire">): Promise<void> | undefined {
    const { connection, mirror, settings } = this.#parts;
    const { key, force } = this.request;
    // The hit is another process's forced result, and the event that drops the older value may be behind it.
    if (force) mirror.applyOwnWrite({ kind: "key", value: key }, connection.batchesSent);
    let reading: Reading;
    try {
      reading = readingOf(key, hit, call, settings.codec);
    } catch (error) {
      if (hit.pin !== "") void new Pin(this.#parts, key, hit.pin, undefined).report(false);
      return this.#degrade(error as CacheError);
    }
    const { state, stale, fingerprint } = hit;
    if (state === State.DELIVERED && !stale) mirror.admit(reading);
    const pin = hit.pin === "" ? undefined : new Pin(this.#parts, key, hit.pin, stale ? undefined : reading);
    const source = hit.joined ? "joined" : "coordinator";
    const served = { value: reading.value, source, state: stateName(state), fingerprint, pin, stale } as const;
    return this.#audience.serve(served, reading, call);
  }

  #lead(lease: Lease): void {
    const leader = this.#audience.takeLeader(true);
    if (leader !== undefined) {
      leader.grant(new LeasedProduction(this.#parts, this.#audience, leader, this.request, lease));
      return;
    }
    this.#audience.disband();
    void this.#parts.leases.fail(this.request.key, lease.token);
  }

  async #degrade(fault: CacheError): Promise<void> {
    const { connection, mirror } = this.#parts;
    const { key, force } = this.request;
    if (force) mirror.applyOwnWrite({ kind: "key", value: key }, connection.batchesSent);
    this.#audience.degrade(fault);
    const recalled = mirror.holds(key) ? await mirror.recallOffline(key, this.request, 0) : undefined;
    if (recalled !== undefined) return this.#serveRecalled(recalled);
    const leader = this.#audience.takeLeader(false);
    if (leader === undefined) this.#audience.disband();
    else leader.grant(new LocalProduction(this.#parts, this.#audience, ""));
  }
}
