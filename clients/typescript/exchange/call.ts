import type { Answer, Operation } from "../../../proto/gen/oncecache/v1/cache_pb.js";

export type Kind = NonNullable<Operation["request"]["case"]>;
export type RequestOf<K extends Kind> = Extract<Operation["request"], { case: K }>["value"];
export type ResponseOf<K extends Kind> = Extract<Answer["response"], { case: K }>["value"];

/** When a request last left. Both figures are from before the coordinator can have seen it. */
export interface Sent {
  /** Batches are numbered over the client's whole life, which orders requests against everything else it does. */
  readonly batch: number;
  readonly sentAtMs: number;
}

/** A stream that one call breaks, again and again, is not worth more tries than this. */
const MAX_SENDS = 5;

/** One operation, from its making until its answer, over as many streams as that takes. */
export class Call<K extends Kind = Kind> implements Sent {
  readonly kind: K;
  readonly operation: Operation["request"];
  readonly response: Promise<ResponseOf<K>>;
  batch = Number.POSITIVE_INFINITY;
  sentAtMs = 0;
  /** On its latest stream. */
  id = 0;
  sends = 0;
  /** How many gates had been set up when it was made. Later ones do not hold it back. */
  gatesBefore = 0;
  cancelled = false;
  /** It has been answered UNAVAILABLE once. */
  bounced = false;
  #resolve!: (response: never) => void;
  #reject!: (error: unknown) => void;
  #onSettled: (() => void) | undefined;

  constructor(kind: K, request: RequestOf<K>, onSettled: () => void) {
    this.kind = kind;
    this.operation = { case: kind, value: request } as Operation["request"];
    this.#onSettled = onSettled;
    this.response = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  get settled(): boolean {
    return this.#onSettled === undefined;
  }

  /** A Set or a SetFingerprint that arrived twice could undo another client's write in between. */
  get repeatable(): boolean {
    return this.kind !== "set" && this.kind !== "setFingerprint" && !this.cancelled && this.sends < MAX_SENDS;
  }

  resolve(response: unknown): void {
    this.#resolve(response as never);
    this.#settle();
  }

  reject(error: unknown): void {
    this.#reject(error);
    this.#settle();
  }

  #settle(): void {
    const onSettled = this.#onSettled;
    this.#onSettled = undefined;
    onSettled?.();
  }
}
