import { ChurningMap } from "../../../proto/contract/churning-map.js";
import type { Clock } from "../../../proto/contract/clock.js";
import type { Failure } from "../../../proto/gen/oncecache/v1/error_pb.js";
import { optionalDuration } from "../entry-request.js";
import type { Connection } from "../exchange/connection.js";

export interface HeldLease {
  readonly key: string;
  readonly token: string;
  /** The lease was fenced or has passed to another holder. It is no longer renewed, but may still try to publish. */
  lost(): void;
  /** Whether its Publish is under way. */
  isPublishing(): boolean;
}

const RENEWALS_PER_TTL = 3;
const MAX_EARLY_FENCES = 1024;

/** Keeps this client's leases alive, all on one timer. */
export class Leases {
  readonly #connection: Connection;
  readonly #clock: Clock;
  readonly #held = new ChurningMap<string, HeldLease>();
  /** A lease's fence can arrive in the same message as the lease, before its flight has resumed. */
  readonly #earlyFences = new Set<string>();
  #ttlMs = 0;
  #cancelTimer: (() => void) | undefined;

  constructor(connection: Connection, clock: Clock) {
    this.#connection = connection;
    this.#clock = clock;
    connection.notices.on("connected", () => this.#renewAll());
    connection.notices.on("fenced", ({ token }) => this.#fenced(token));
  }

  keep(lease: HeldLease, ttlMs: number): void {
    if (this.#earlyFences.delete(lease.token)) return void lease.lost();
    this.#held.set(lease.token, lease);
    if (this.#cancelTimer !== undefined && ttlMs >= this.#ttlMs) return;
    this.#ttlMs = ttlMs;
    this.#schedule();
  }

  forget(token: string): void {
    this.#held.delete(token);
  }

  /**
   * Ends a lease without a value; with no verdict the next waiter takes it. Resolves to whether the lease was still
   * held, or to undefined if the coordinator could not say.
   */
  fail(key: string, token: string, verdict?: Failure | "unshareable", errorTtlMs = 0): Promise<boolean | undefined> {
    this.forget(token);
    const call = this.#connection.send("fail", {
      $typeName: "oncecache.v1.FailRequest",
      namespace: "",
      key,
      lease: token,
      error: verdict === "unshareable" ? undefined : verdict,
      unshareable: verdict === "unshareable",
      errorTtl: optionalDuration(errorTtlMs),
    });
    return call.response.then(
      ({ accepted }) => accepted,
      () => undefined,
    );
  }

  /**
   * Gives the leases back, so that closing does not count as a holder that vanished. One that is being published is
   * left to end that way, since a Fail would overtake the chunks of a large value.
   */
  close(): void {
    this.#cancelTimer?.();
    for (const lease of [...this.#held.values()]) if (!lease.isPublishing()) void this.fail(lease.key, lease.token);
  }

  #schedule(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = this.#clock.after(this.#ttlMs / RENEWALS_PER_TTL, () => {
      this.#cancelTimer = undefined;
      this.#renewAll();
      if (this.#held.size > 0) this.#schedule();
    });
  }

  #renewAll(): void {
    if (!this.#connection.connected) return;
    for (const { key, token } of this.#held.values()) {
      const request = { $typeName: "oncecache.v1.RenewRequest", namespace: "", key, lease: token } as const;
      this.#connection.send("renew", request).response.then(
        ({ held }) => held || this.#lose(token),
        // The next renewal, or the next stream, tries again.
        () => {},
      );
    }
  }

  #fenced(token: string): void {
    if (this.#held.has(token)) return void this.#lose(token);
    if (this.#earlyFences.size >= MAX_EARLY_FENCES) this.#earlyFences.clear();
    this.#earlyFences.add(token);
  }

  #lose(token: string): void {
    const lease = this.#held.get(token);
    this.#held.delete(token);
    lease?.lost();
  }
}
