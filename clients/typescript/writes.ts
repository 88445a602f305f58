import type { Selector } from "../../proto/contract/selector-index.js";
import { type InvalidateRequest, NotStoredReason } from "../../proto/gen/oncecache/v1/cache_pb.js";
import { type EntryRequest, jitteredTtlMs, keepStale, optionalDuration } from "./entry-request.js";
import { isFault, quotaError } from "./error.js";
import type { Kind, RequestOf, ResponseOf } from "./exchange/call.js";
import type { Flights } from "./flights/flights.js";
import type { Parts } from "./parts.js";

/** The calls that outdate entries. Each makes sure that this client reads its own write. */
export class Writes {
  readonly #parts: Parts;
  readonly #flights: Flights;

  constructor(parts: Parts, flights: Flights) {
    this.#parts = parts;
    this.#flights = flights;
  }

  async set(request: EntryRequest, value: unknown, ifAbsent: boolean, waitForMirrors: boolean): Promise<boolean> {
    const { settings, random, tally } = this.#parts;
    const { key, tags, subject, fingerprint } = request;
    const message: RequestOf<"set"> = {
      $typeName: "oncecache.v1.SetRequest",
      namespace: "",
      key,
      value: settings.codec.encode(value),
      ttl: optionalDuration(jitteredTtlMs(request, random)),
      tags,
      subject,
      fingerprint,
      keepStale: keepStale(request),
      ifAbsent,
      waitForMirrors,
    };
    try {
      const { stored, reason } = await this.#write({ kind: "key", value: key }, "set", message);
      if (reason === NotStoredReason.QUOTA) throw quotaError();
      return stored;
    } catch (error) {
      if (!isFault(error) || ifAbsent || waitForMirrors) throw error;
      tally.degraded(key, error);
      return false;
    }
  }

  async invalidate(selector: Selector, waitForMirrors: boolean): Promise<{ removed: number; cursor: string }> {
    const { kind, value } = selector;
    const { removed, cursor } = await this.#write(selector, "invalidate", {
      $typeName: "oncecache.v1.InvalidateRequest",
      namespace: "",
      selector: { case: kind, value: kind === "all" || value } as InvalidateRequest["selector"],
      waitForMirrors,
    });
    return { removed, cursor };
  }

  /**
   * An empty fingerprint clears the subject's. Servers announce the same one over and over, which must not cost them
   * their mirrors, so the subject is dropped only afterwards, and only if something may have changed.
   */
  async setFingerprint(
    subject: string,
    fingerprint: string,
    waitForMirrors: boolean,
  ): Promise<{ changed: boolean; removed: number }> {
    const { connection, follower } = this.#parts;
    let upToDate = false;
    try {
      const { changed, removed, cursor } = await connection.send("setFingerprint", {
        $typeName: "oncecache.v1.SetFingerprintRequest",
        namespace: "",
        subject,
        fingerprint,
        clear: fingerprint === "",
        waitForMirrors,
      }).response;
      // Unchanged may mean that another process has just made the same change, whose event is still on its way.
      upToDate =
        !changed && (!follower.hasMirror || cursor === follower.cursor || (await connection.confirm()) !== undefined);
      return { changed, removed };
    } finally {
      if (!upToDate) this.forget({ kind: "subject", value: subject });
    }
  }

  /** Safeguard: nothing that was read, or began computing, before an own write is served after it. */
  forget(selector: Selector): void {
    this.#parts.mirror.applyOwnWrite(selector, this.#parts.connection.batchesSent);
    this.#flights.detachMatching(selector);
  }

  /** Forgets twice, since a read that the coordinator took before the write may be answered while it is under way. */
  async #write<K extends Kind>(selector: Selector, kind: K, request: RequestOf<K>): Promise<ResponseOf<K>> {
    this.forget(selector);
    try {
      return await this.#parts.connection.send(kind, request).response;
    } finally {
      this.#parts.mirror.applyOwnWrite(selector, this.#parts.connection.batchesSent);
    }
  }
}
