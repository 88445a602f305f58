import { State } from "../../proto/gen/oncecache/v1/cache_pb.js";
import type { Handle } from "./api.js";
import { type EntryRequest, optionalDuration } from "./entry-request.js";
import { CacheError, isFault } from "./error.js";
import { errorOfFailure, failureOf } from "./exchange/wire-errors.js";
import { Caller, type Grant, type Served, type Source, servedFromMirror } from "./flights/caller.js";
import type { Flights } from "./flights/flights.js";
import { Production, unstored } from "./flights/production.js";
import { EntryHandle } from "./handle.js";
import type { Recalled } from "./mirror/mirror.js";
import type { Parts } from "./parts.js";
import { readingOf } from "./readings.js";

/** Told how a call was answered. */
export type SourceNote = (source: Source | "stale") => void;

const isProducersError = (error: unknown): boolean =>
  error instanceof CacheError && (error.code === "PRODUCER_FAILED" || error.code === "LEASES_ABANDONED");

/** A waiter that runs the same function gets the producer's very error, wrapped so that it is known for one. */
class Thrown {
  readonly error: unknown;

  constructor(error: unknown) {
    this.error = error;
  }
}

/** The reads that the mirror's hot path did not answer. Each function runs in its own caller's async context. */
export class Reads {
  readonly #parts: Parts;
  readonly #flights: Flights;
  readonly #refreshing = new Set<string>();

  constructor(parts: Parts, flights: Flights) {
    this.#parts = parts;
    this.#flights = flights;
  }

  getOrCompute(request: EntryRequest, compute: () => unknown, note?: SourceNote): Promise<unknown> {
    const caller = new Caller(request, "compute");
    return this.#join(caller, this.#getOrCompute(caller, compute, note));
  }

  acquire<T>(request: EntryRequest): Promise<Handle<T>> {
    const caller = new Caller(request, "handle");
    const handle = caller.granted.then((grant) => {
      this.#count(grant);
      const handle = new EntryHandle<T>(this.#parts, request, grant);
      if (!caller.commit()) void handle.release("failed");
      return handle;
    });
    return this.#join(caller, handle);
  }

  async get(request: EntryRequest): Promise<unknown> {
    const served = await this.#read(request, 0);
    if (served === undefined) return void this.#parts.tally.counts.misses++;
    this.#count(served);
    return this.#parts.settings.codec.share(served.value);
  }

  #join<T>(caller: Caller, work: Promise<T>): Promise<T> {
    const result = caller.unlessAborted(work);
    this.#flights.join(caller);
    return result;
  }

  async #getOrCompute(caller: Caller, compute: () => unknown, note: SourceNote | undefined): Promise<unknown> {
    const { request } = caller;
    let served: Served;
    try {
      const grant = await caller.granted;
      this.#count(grant);
      note?.(grant.source);
      served = grant instanceof Production ? await this.#produce(grant, request, compute) : grant;
      if (served.stale && served.source !== "mirror") void this.#refresh(request, compute);
    } catch (error) {
      served = await this.#staleInsteadOf(error, caller);
    }
    if (served.stale) note?.("stale");
    const delivered = caller.commit();
    if (served.pin !== undefined) await served.pin.report(delivered);
    return this.#parts.settings.codec.share(served.value);
  }

  async #produce(production: Production, request: EntryRequest, compute: () => unknown): Promise<Served> {
    const { connection, settings, tally } = this.#parts;
    tally.counts.computed++;
    connection.hold();
    try {
      let bytes: Uint8Array;
      try {
        bytes = settings.codec.encode(await compute());
      } catch (error) {
        const failure = failureOf(error);
        const thrown = new Thrown(error);
        await production.fail(failure, ({ kind }) => (kind === "compute" ? thrown : errorOfFailure(failure, error)), 0);
        throw thrown;
      }
      return await production.publish(bytes, request);
    } finally {
      connection.letGo();
    }
  }

  /** Asked for only after the failure, so that an invalidation during the computation counts. */
  async #staleInsteadOf(failure: unknown, { request, left }: Caller): Promise<Served> {
    const error = failure instanceof Thrown ? failure.error : failure;
    const applies = request.staleIfErrorMs > 0 && !left && (failure instanceof Thrown || isProducersError(error));
    const served = applies ? await this.#read(request, request.staleIfErrorMs).catch(() => undefined) : undefined;
    if (served === undefined) throw error;
    if (served.stale) this.#parts.tally.counts.staleServed++;
    return served;
  }

  /** Whoever gets the lease refreshes. If that fails, the stale value stays and the next reader tries again. */
  async #refresh(stale: EntryRequest, compute: () => unknown): Promise<void> {
    if (this.#refreshing.has(stale.key)) return;
    this.#refreshing.add(stale.key);
    // This read must not accept the stale value, yet the new one has to be kept for as long.
    const staleIfErrorMs = Math.max(stale.staleIfErrorMs, stale.staleWhileRevalidateMs);
    const caller = new Caller({ ...stale, staleWhileRevalidateMs: 0, staleIfErrorMs, signal: undefined }, "refresh");
    try {
      const grant = await this.#join(caller, caller.granted);
      if (!(grant instanceof Production)) await grant.pin?.report(false);
      else if (grant.source !== "lease") await grant.giveBack();
      else await (await this.#produce(grant, caller.request, compute)).pin?.report(true);
    } catch {
      // Nobody is waiting for it.
    } finally {
      this.#refreshing.delete(stale.key);
    }
  }

  async #read(request: EntryRequest, maxStaleMs: number): Promise<Served | undefined> {
    const { connection, mirror, settings, tally } = this.#parts;
    const { key, subject, fingerprint } = request;
    if (mirror.holds(key)) {
      await connection.settled();
      const recalled = await mirror.recall(key, request);
      if (recalled !== undefined) return this.#fromMirror(recalled);
    }
    const maxStale = optionalDuration(maxStaleMs);
    const call = connection.send("get", {
      $typeName: "oncecache.v1.GetRequest",
      namespace: "",
      key,
      subject,
      fingerprint,
      maxStale,
    });
    try {
      const { hit } = await call.response;
      if (hit === undefined) return undefined;
      const reading = readingOf(key, hit, call, settings.codec);
      if (hit.state === State.DELIVERED && !hit.stale) mirror.admit(reading);
      return { ...unstored(reading.value, { source: "coordinator", fingerprint: hit.fingerprint }), stale: hit.stale };
    } catch (error) {
      if (!isFault(error)) throw error;
      tally.degraded(key, error);
      const recalled = await mirror.recallOffline(key, request, maxStaleMs);
      return recalled && this.#fromMirror(recalled);
    }
  }

  #fromMirror(recalled: Recalled): Served {
    this.#parts.mirror.usage.record(recalled.entry);
    return servedFromMirror(recalled);
  }

  /** The mirror counts its own hits. */
  #count(grant: Grant): void {
    const { counts } = this.#parts.tally;
    if (grant instanceof Production) counts.misses++;
    else if (grant.stale) counts.staleServed++;
    if (grant.source === "coordinator") counts.remoteHits++;
    else if (grant.source === "joined") counts.joined++;
    else if (grant.source === "bypass") counts.bypassed++;
  }
}
