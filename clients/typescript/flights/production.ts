import type { Failure } from "../../../proto/gen/oncecache/v1/error_pb.js";
import type { EntryRequest } from "../entry-request.js";
import type { Parts } from "../parts.js";
import type { Audience } from "./audience.js";
import type { Caller, Served } from "./caller.js";

/** One caller's turn to compute. It ends with exactly one call of one of its methods. */
export abstract class Production {
  abstract readonly source: "lease" | "degraded" | "bypass";
  /** The subject's, as the coordinator answered it. */
  abstract readonly fingerprint: string;
  /** Resolves to what the producer itself gets. Rejects only for bad arguments or credentials. */
  abstract publish(bytes: Uint8Array, request: EntryRequest): Promise<Served>;
  /** `failure` goes to waiters in other processes, and `errorFor` says what each one here gets. */
  abstract fail(failure: Failure, errorFor: (waiter: Caller) => unknown, errorTtlMs: number): Promise<unknown>;
  abstract unshare(errorTtlMs: number): Promise<unknown>;
  /** Passes the turn to the next waiter. */
  abstract giveBack(): Promise<unknown>;
}

/** A result that is not stored anywhere. */
export function unstored(value: unknown, { source, fingerprint }: Pick<Served, "source" | "fingerprint">): Served {
  return { value, source, state: undefined, fingerprint, pin: undefined, stale: false };
}

/** A computation that the coordinator knows nothing of: for this process if it has an audience, else for one caller. */
export class LocalProduction extends Production {
  readonly source: "degraded" | "bypass";
  readonly fingerprint: string;
  readonly #parts: Parts;
  readonly #audience: Audience | undefined;

  constructor(parts: Parts, audience: Audience | undefined, fingerprint: string) {
    super();
    this.source = audience === undefined ? "bypass" : "degraded";
    this.fingerprint = fingerprint;
    this.#parts = parts;
    this.#audience = audience;
  }

  async publish(bytes: Uint8Array): Promise<Served> {
    const own = unstored(this.#parts.settings.codec.decode(bytes), this);
    this.#audience?.serveAll({ ...own, source: "joined" });
    return own;
  }

  async fail(_failure: Failure, errorFor: (waiter: Caller) => unknown): Promise<void> {
    this.#audience?.refuse(errorFor);
  }

  async unshare(): Promise<void> {
    this.#audience?.bypass("");
  }

  async giveBack(): Promise<void> {
    this.#audience?.restart();
  }
}
