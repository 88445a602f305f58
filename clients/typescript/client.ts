import { toMs } from "../../proto/contract/duration.js";
import type * as api from "./api.js";
import {
  flagArgument,
  optionalText,
  optionsArgument,
  selectorArgument,
  signalArgument,
  textArgument,
} from "./arguments.js";
import type { Datasets } from "./datasets/api.js";
import { DatasetPart } from "./datasets/dataset-part.js";
import {
  ACQUIRE_OPTIONS,
  COMPUTE_OPTIONS,
  type EntryRequest,
  entryRequest,
  GET_OPTIONS,
  SET_OPTIONS,
} from "./entry-request.js";
import { closedError, invalid, kindOf } from "./error.js";
import { Connection } from "./exchange/connection.js";
import { servedFromMirror } from "./flights/caller.js";
import { Flights } from "./flights/flights.js";
import { Leases } from "./flights/leases.js";
import { EntryHandle } from "./handle.js";
import type { MirrorEntry } from "./mirror/entries.js";
import { Follower } from "./mirror/follower.js";
import { Mirror } from "./mirror/mirror.js";
import type { Parts, Surroundings } from "./parts.js";
import { stateName } from "./readings.js";
import { Reads, type SourceNote } from "./reads.js";
import type { Settings } from "./settings.js";
import { Tally } from "./tally.js";
import type { Codec } from "./values/codecs.js";
import { Watch } from "./watch.js";
import { Writes } from "./writes.js";

function barrierArgument(name: string, options: unknown): boolean {
  return flagArgument("waitForMirrors", optionsArgument(name, options, ["waitForMirrors"]).waitForMirrors);
}

/** The public calls: each checks its arguments and hands over. It starts connecting in the next turn. */
export class Client implements api.Cache {
  readonly #parts: Parts;
  readonly #mirror: Mirror;
  readonly #codec: Codec;
  readonly #flights: Flights;
  readonly #reads: Reads;
  readonly #writes: Writes;
  readonly #datasets: DatasetPart;
  #closed: Promise<void> | undefined;

  /** For what is wired around a client, such as a saved mirror. Static, so that users do not find it on theirs. */
  static partsOf(client: Client): Parts {
    return client.#parts;
  }

  constructor(settings: Settings, surroundings: Surroundings) {
    const tally = new Tally();
    const mirror = new Mirror(settings, surroundings.clock);
    const follower = new Follower(settings, mirror, surroundings.random);
    const connection = new Connection(settings, surroundings, follower);
    const leases = new Leases(connection, surroundings.clock);
    this.#parts = { ...surroundings, settings, connection, mirror, follower, leases, tally };
    this.#mirror = mirror;
    this.#codec = settings.codec;
    this.#flights = new Flights(this.#parts);
    this.#reads = new Reads(this.#parts, this.#flights);
    this.#writes = new Writes(this.#parts, this.#flights);
    tally.follow(connection, follower);
    this.#datasets = new DatasetPart(this.#parts);
  }

  get datasets(): Datasets {
    return this.#datasets.calls;
  }

  getOrCompute<T>(
    key: string,
    compute: () => T | Promise<T>,
    options?: api.ComputeOptions,
    note?: SourceNote,
  ): Promise<T> {
    const entry = this.#mirrored(key, options);
    if (entry !== undefined) return Promise.resolve(this.#codec.share(entry.value) as T);
    try {
      if (typeof compute !== "function") throw invalid(`compute must be a function: got ${kindOf(compute)}`);
      const request = this.#request(key, optionsArgument("getOrCompute", options, COMPUTE_OPTIONS));
      return this.#reads.getOrCompute(request, compute, note) as Promise<T>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async acquire<T>(key: string, options?: api.AcquireOptions): Promise<api.Handle<T>> {
    const request = this.#request(key, optionsArgument("acquire", options, ACQUIRE_OPTIONS));
    const entry = this.#mirrored(key, options);
    if (entry === undefined) return this.#reads.acquire(request);
    return new EntryHandle(this.#parts, request, servedFromMirror({ entry, value: entry.value, stale: false }));
  }

  async get<T>(key: string, options?: Pick<api.EntryOptions, "subject" | "fingerprint">): Promise<T | undefined> {
    const entry = this.#mirror.hit(key, options);
    if (entry !== undefined) return this.#codec.share(entry.value) as T;
    return this.#reads.get(this.#request(key, optionsArgument("get", options, GET_OPTIONS))) as Promise<T | undefined>;
  }

  async set(key: string, value: unknown, options?: Parameters<api.Cache["set"]>[2]): Promise<boolean> {
    const given = optionsArgument("set", options, SET_OPTIONS);
    const ifAbsent = flagArgument("ifAbsent", given.ifAbsent);
    const waitForMirrors = flagArgument("waitForMirrors", given.waitForMirrors);
    return this.#writes.set(this.#request(key, given), value, ifAbsent, waitForMirrors);
  }

  async inspect(key: string): Promise<api.EntryInfo | undefined> {
    this.#checkOpen();
    const request = { $typeName: "oncecache.v1.InspectRequest", namespace: "", key: textArgument("key", key) } as const;
    const { entry } = await this.#parts.connection.send("inspect", request).response;
    if (entry === undefined) return undefined;
    const { sizeBytes, tags, pins, computing, waiters } = entry;
    return {
      state: stateName(entry.state) ?? "PENDING",
      sizeBytes,
      tags,
      subject: entry.subject || undefined,
      fingerprint: entry.fingerprint || undefined,
      ttlMs: entry.ttl && toMs(entry.ttl),
      protectionMs: entry.protection && toMs(entry.protection),
      ageMs: toMs(entry.age),
      pins,
      computing,
      waiters,
    };
  }

  async invalidate(selector: api.Selector, options?: api.BarrierOptions): Promise<{ removed: number; cursor: string }> {
    this.#checkOpen();
    const checked = selectorArgument(selector);
    const waitForMirrors = barrierArgument("invalidate", options);
    try {
      return await this.#writes.invalidate(checked, waitForMirrors);
    } finally {
      this.#datasets.outdate(checked);
    }
  }

  async setFingerprint(
    subject: string,
    fingerprint: string | null,
    options?: api.BarrierOptions,
  ): Promise<{ changed: boolean; removed: number }> {
    this.#checkOpen();
    const next = fingerprint === null ? "" : textArgument("fingerprint", fingerprint);
    return this.#writes.setFingerprint(
      textArgument("subject", subject),
      next,
      barrierArgument("setFingerprint", options),
    );
  }

  async getFingerprint(subject: string): Promise<string | undefined> {
    this.#checkOpen();
    const { fingerprint } = await this.#parts.connection.send("getFingerprint", {
      $typeName: "oncecache.v1.GetFingerprintRequest",
      namespace: "",
      subject: textArgument("subject", subject),
    }).response;
    return fingerprint || undefined;
  }

  watch(options?: { cursor?: string; signal?: AbortSignal }): AsyncIterable<api.WatchEvent> {
    this.#checkOpen();
    const { cursor, signal } = optionsArgument("watch", options, ["cursor", "signal"]);
    return new Watch(this.#parts, optionalText("cursor", cursor), signalArgument(signal));
  }

  on<E extends keyof api.CacheEvents>(event: E, listener: (details: api.CacheEvents[E]) => void): () => void {
    return this.#parts.tally.events.on(event, listener);
  }

  stats(): api.CacheStats {
    const { connection, tally } = this.#parts;
    const { usage, entries } = this.#mirror;
    return {
      connected: connection.connected,
      hits: usage.hits + tally.counts.remoteHits + tally.counts.joined,
      mirrorHits: usage.hits,
      ...tally.counts,
      mirrorEntries: entries.count,
      mirrorBytes: entries.sizeBytes,
      datasets: this.#datasets.stats(),
    };
  }

  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  async #close(): Promise<void> {
    const { connection, leases } = this.#parts;
    this.#mirror.retire();
    this.#flights.close();
    leases.close();
    await Promise.all([this.#datasets.close(), connection.close()]);
    this.#mirror.entries.clear();
  }

  #mirrored(key: string, options: api.ComputeOptions | undefined): MirrorEntry | undefined {
    return options?.force || options?.signal?.aborted ? undefined : this.#mirror.hit(key, options);
  }

  #request(key: string, options: Record<string, unknown>): EntryRequest {
    this.#checkOpen();
    const request = entryRequest(key, options);
    if (request.signal?.aborted) throw request.signal.reason;
    return request;
  }

  #checkOpen(): void {
    if (this.#closed !== undefined) throw closedError();
  }
}
