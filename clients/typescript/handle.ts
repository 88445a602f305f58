import { isUint8Array } from "node:util/types";
import { MAX_FAILURE_DATA_BYTES } from "../../proto/contract/framing.js";
import type { EntryOptions, EntryState, FailOptions, Handle, Outcome } from "./api.js";
import { durationArgument, optionsArgument } from "./arguments.js";
import { type EntryRequest, entryRequest, PUBLISH_OPTIONS } from "./entry-request.js";
import { CacheError, invalid, kindOf } from "./error.js";
import { tagsBreach } from "./exchange/limits.js";
import { errorOfFailure, failureOf } from "./exchange/wire-errors.js";
import type { Grant, Served, Source } from "./flights/caller.js";
import { Production } from "./flights/production.js";
import type { Parts } from "./parts.js";

function dataArgument(data: unknown = new Uint8Array()): Uint8Array {
  if (!isUint8Array(data)) throw invalid(`data must be a Uint8Array: got ${kindOf(data)}`);
  if (data.length <= MAX_FAILURE_DATA_BYTES) return new Uint8Array(data);
  throw new CacheError("LIMIT_EXCEEDED", `data is ${data.length} bytes, over the limit of ${MAX_FAILURE_DATA_BYTES}`);
}

/** A method that refuses its arguments leaves the handle as it was. */
export class EntryHandle<T> implements Handle<T> {
  readonly hit: boolean;
  readonly source: Source;
  readonly fingerprint: string | undefined;
  readonly #parts: Parts;
  readonly #request: EntryRequest;
  /** Until the turn to compute has been used. */
  #production: Production | undefined;
  #publishing: Promise<unknown> | undefined;
  #served: Served | undefined;
  #value: unknown;
  #ended: Promise<void> | undefined;

  constructor(parts: Parts, request: EntryRequest, grant: Grant) {
    this.hit = !(grant instanceof Production);
    this.source = grant.source;
    this.fingerprint = grant.fingerprint || undefined;
    this.#parts = parts;
    this.#request = request;
    if (grant instanceof Production) this.#production = grant;
    else this.#receive(grant);
  }

  get value(): T {
    if (this.#served === undefined) throw invalid("the handle has no value yet: on a miss, await publish first");
    return this.#value as T;
  }

  get state(): EntryState | undefined {
    return this.#served?.state;
  }

  async publish(value: T, options?: Pick<EntryOptions, "ttl" | "ttlJitter" | "tags">): Promise<boolean> {
    const request = this.#requestWith(optionsArgument("publish", options, PUBLISH_OPTIONS));
    const production = this.#production;
    if (production === undefined) throw invalid("only a handle that missed can publish, once, and before it has ended");
    const bytes = this.#parts.settings.codec.encode(value);
    this.#production = undefined;
    this.#parts.tally.counts.computed++;
    this.#publishing = production.publish(bytes, request).then((served) => this.#receive(served));
    await this.#publishing;
    return this.state !== undefined;
  }

  async fail(error: unknown, options?: FailOptions): Promise<void> {
    const given = optionsArgument("fail", options, ["errorTtl", "data"]);
    const errorTtlMs = durationArgument("errorTtl", given.errorTtl);
    const failure = failureOf(error, dataArgument(given.data));
    return this.#end(false, (production) => production.fail(failure, () => errorOfFailure(failure, error), errorTtlMs));
  }

  async unshare(options?: Pick<FailOptions, "errorTtl">): Promise<void> {
    const errorTtlMs = durationArgument("errorTtl", optionsArgument("unshare", options, ["errorTtl"]).errorTtl);
    return this.#end(false, (production) => production.unshare(errorTtlMs));
  }

  async release(outcome: Outcome): Promise<void> {
    if (outcome !== "delivered" && outcome !== "failed") throw invalid('outcome must be "delivered" or "failed"');
    return this.#end(outcome === "delivered", (production) => production.giveBack());
  }

  #requestWith(options: Record<string, unknown>): EntryRequest {
    const acquired = this.#request;
    const given = entryRequest(acquired.key, options);
    const tags = [...new Set([...acquired.tags, ...given.tags])];
    const breach = tagsBreach(tags, this.#parts.connection.limits);
    if (breach !== undefined) throw breach;
    const { ttlMs } = options.ttl === undefined ? acquired : given;
    const { ttlJitter } = options.ttlJitter === undefined ? acquired : given;
    return { ...acquired, tags, ttlMs, ttlJitter };
  }

  #receive(served: Served): void {
    this.#served = served;
    this.#value = this.#parts.settings.codec.share(served.value);
  }

  #end(delivered: boolean, endProduction: (production: Production) => Promise<unknown>): Promise<void> {
    const production = this.#production;
    this.#production = undefined;
    this.#ended ??= production === undefined ? this.#report(delivered) : endProduction(production).then(() => {});
    return this.#ended;
  }

  async #report(delivered: boolean): Promise<void> {
    // The pin comes with the answer to a publish that may still be on its way. Its error belongs to its own caller.
    if (this.#served === undefined) await this.#publishing?.catch(() => {});
    await this.#served?.pin?.report(delivered);
  }
}
