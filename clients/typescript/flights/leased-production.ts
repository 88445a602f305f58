import { toMs } from "../../../proto/contract/duration.js";
import { MAX_INLINE_VALUE_BYTES } from "../../../proto/contract/framing.js";
import {
  type Lease,
  NotStoredReason,
  Outcome,
  type PublishResponse,
} from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type { Failure } from "../../../proto/gen/oncecache/v1/error_pb.js";
import { type EntryRequest, jitteredTtlMs, keepStale, optionalDuration } from "../entry-request.js";
import { CacheError, isFault, quotaError } from "../error.js";
import type { Sent } from "../exchange/call.js";
import type { Reading } from "../mirror/mirror.js";
import type { Parts } from "../parts.js";
import type { Audience } from "./audience.js";
import type { Caller, Served } from "./caller.js";
import { Pin } from "./pin.js";
import { Production, unstored } from "./production.js";

const STATE_AFTER = {
  [Outcome.UNSPECIFIED]: "PENDING",
  [Outcome.DELIVERED]: "DELIVERED",
  [Outcome.FAILED]: "PROTECTED",
} as const;

/** A computation for the whole fleet. */
export class LeasedProduction extends Production {
  readonly source = "lease";
  readonly fingerprint: string;
  readonly #parts: Parts;
  readonly #audience: Audience;
  readonly #leader: Caller;
  /** What the lease was acquired with. The leader's own request differs if the first caller has left. */
  readonly #acquired: EntryRequest;
  readonly #token: string;
  readonly #startedAtMs: number;
  #publishing = false;

  constructor(parts: Parts, audience: Audience, leader: Caller, acquired: EntryRequest, lease: Lease) {
    super();
    this.fingerprint = lease.fingerprint;
    this.#parts = parts;
    this.#audience = audience;
    this.#leader = leader;
    this.#acquired = acquired;
    this.#token = lease.token;
    this.#startedAtMs = parts.clock.now();
    // Once the Publish is out its answer decides: a Renew that follows it finds the lease gone either way.
    const lost = (): void => (this.#publishing ? undefined : audience.restart());
    const isPublishing = (): boolean => this.#publishing;
    parts.leases.keep({ key: acquired.key, token: lease.token, lost, isPublishing }, toMs(lease.ttl));
  }

  async publish(bytes: Uint8Array, request: EntryRequest): Promise<Served> {
    const { connection, leases, mirror, settings, random } = this.#parts;
    const { key, force, tags: acquiredTags } = this.#acquired;
    const value = settings.codec.decode(bytes);
    if (bytes.length > connection.limits.maxValueBytes) return this.#keepToThisProcess(value);
    const tags = request.tags.filter((tag) => !acquiredTags.includes(tag));
    const ttlMs = jitteredTtlMs(request, random);
    const outcome = this.#outcomeIfKnown(bytes.length);
    this.#publishing = true;
    const call = connection.send("publish", {
      $typeName: "oncecache.v1.PublishRequest",
      namespace: "",
      key,
      lease: this.#token,
      value: bytes,
      ttl: optionalDuration(ttlMs),
      keepStale: keepStale(request),
      tags,
      outcome,
    });
    let response: PublishResponse;
    try {
      response = await call.response;
    } catch (error) {
      return this.#unpublished(value, error);
    } finally {
      leases.forget(this.#token);
      if (force) mirror.applyOwnWrite({ kind: "key", value: key }, connection.batchesSent);
    }
    const reading: Reading = {
      key,
      value,
      sizeBytes: bytes.length,
      tags: tags.length === 0 ? acquiredTags : [...acquiredTags, ...tags],
      subject: this.#acquired.subject,
      fingerprint: this.#acquired.fingerprint || this.fingerprint,
      revision: Number(response.revision),
      batch: call.batch,
      expiresAtMs: call.sentAtMs + (ttlMs || Number.POSITIVE_INFINITY),
      computeMs: Math.round(call.sentAtMs - this.#startedAtMs),
    };
    return this.#published(reading, response, outcome, call);
  }

  fail(failure: Failure, errorFor: (waiter: Caller) => unknown, errorTtlMs: number): Promise<unknown> {
    this.#audience.refuse(errorFor);
    return this.#parts.leases.fail(this.#acquired.key, this.#token, failure, errorTtlMs);
  }

  unshare(errorTtlMs: number): Promise<unknown> {
    this.#audience.bypass(this.fingerprint);
    return this.#parts.leases.fail(this.#acquired.key, this.#token, "unshareable", errorTtlMs);
  }

  giveBack(): Promise<unknown> {
    const failed = this.#parts.leases.fail(this.#acquired.key, this.#token);
    this.#audience.restart();
    return failed;
  }

  /** Saves the Release, when the report cannot change before the answer comes. */
  #outcomeIfKnown(sizeBytes: number): Outcome {
    if (this.#leader.kind === "handle" || sizeBytes > MAX_INLINE_VALUE_BYTES) return Outcome.UNSPECIFIED;
    if (this.#leader.commit()) return Outcome.DELIVERED;
    if (!this.#audience.isEmpty) return Outcome.UNSPECIFIED;
    // A retry that comes now has to get a pin of its own, or its delivery would go unreported.
    this.#audience.detach();
    return Outcome.FAILED;
  }

  #published(reading: Reading, { stored, reason, pin: token }: PublishResponse, outcome: Outcome, sent: Sent): Served {
    const { mirror, tally } = this.#parts;
    if (!stored && reason !== NotStoredReason.NO_ROOM && reason !== NotStoredReason.QUOTA) {
      tally.counts.fenced++;
      this.#audience.restart();
      return unstored(reading.value, this);
    }
    if (stored && outcome === Outcome.DELIVERED) mirror.admit(reading);
    const pin = token === "" ? undefined : new Pin(this.#parts, reading.key, token, reading);
    const { value } = reading;
    const state = stored ? STATE_AFTER[outcome] : undefined;
    const own: Served = { value, source: this.source, state, fingerprint: this.fingerprint, pin, stale: false };
    pin?.hold();
    void this.#audience.serve({ ...own, source: "joined" }, reading, sent);
    if (reason === NotStoredReason.QUOTA) tally.degraded(reading.key, quotaError());
    return own;
  }

  async #unpublished(value: unknown, error: unknown): Promise<Served> {
    if (isFault(error)) this.#parts.tally.degraded(this.#acquired.key, error);
    else if (!(error instanceof CacheError && error.code === "CLOSED")) {
      await this.giveBack();
      throw error;
    }
    return this.#keepToThisProcess(value);
  }

  /** Waiters elsewhere go on by themselves. Those here get the value, unless the coordinator says it was fenced. */
  async #keepToThisProcess(value: unknown): Promise<Served> {
    this.#audience.detach();
    const held = await this.#parts.leases.fail(this.#acquired.key, this.#token, "unshareable");
    const own = unstored(value, this);
    if (held === false) this.#audience.restart();
    else this.#audience.serveAll({ ...own, source: "joined" });
    return own;
  }
}
