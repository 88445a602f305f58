import { invalid, overloaded, shuttingDown, unavailable } from "../../core/error.js";
import type { Limits } from "../../core/limits.js";
import type { Courier, Delivery } from "./courier.js";
import { answersOf } from "./translate.js";
import type { BatchReply, Interruption, Operation } from "./wire.js";

const MAX_BATCH_OPERATIONS = 128;
const MAX_BATCH_BYTES = 1024 * 1024;
const MAX_QUEUED_OPERATIONS = 250_000;
const PROBE_INTERVAL_MS = 250;
/**
 * What must not run again in a new epoch. X's Set runs and its reply is lost, Y reads the value and invalidates it,
 * and Redis restarts: the second run would bring the value back. A Publish is fenced by its lease.
 */
const UNREPEATABLE = new Set(["set", "setFingerprint", "shred"]);
/** JSON.stringify escapes a surrogate only if it is unpaired. */
const LONE_SURROGATE = /(?<!\\)(?:\\\\)*\\ud[89a-f]/;

/** The bytes that came with a batch's answers, from index 1. Null where Redis has evicted them since. */
export type Blobs = readonly (Buffer | null)[];

/** Called in the order of the batch, before any of its notices is handled. */
export interface Recipient<Answer> {
  resolve(answer: Answer, blobs: Blobs): void;
  reject(error: Error): void;
}

interface Queued {
  readonly op: string;
  readonly json: string;
  readonly blob: Uint8Array | undefined;
  readonly recipient: Recipient<never>;
}

export interface StoreListener {
  replied(store: Store, reply: BatchReply): void;
  /** `cause` is undefined when the store can be reached again. */
  reachabilityChanged(store: Store, cause: string | undefined): void;
}

/**
 * The keys that one script call can change together: the whole cache, or on Cluster one namespace. Operations that
 * arrive while a batch is under way form the next one, so they run in order and cost Redis one call between them.
 */
export class Store {
  #queue: Queued[] = [];
  #busy = false;
  /** The batch that is with Redis, and what is to be done after its answers. */
  #sent: { batch: Queued[]; afterwards: (() => void)[] } | undefined;
  /** While set, operations are refused at once and only probes are sent. */
  #outage: Error | undefined;
  #closed = false;

  /** `name` is the namespace on Cluster, and otherwise empty. */
  constructor(
    readonly name: string,
    private readonly courier: Courier,
    private readonly limits: Limits,
    private readonly listener: StoreListener,
  ) {}

  get ready(): boolean {
    return this.#outage === undefined && !this.courier.failing;
  }

  get refusing(): boolean {
    return this.#outage !== undefined;
  }

  get idle(): boolean {
    return !this.#busy;
  }

  submit<Answer>(operation: Operation, blob: Uint8Array | undefined, recipient: Recipient<Answer>): void {
    const json = JSON.stringify(operation);
    if (this.#outage) recipient.reject(this.#outage);
    else if (json.includes("\\ud") && LONE_SURROGATE.test(json)) recipient.reject(invalid("text", "is not Unicode"));
    else if (this.#queue.length >= MAX_QUEUED_OPERATIONS) {
      recipient.reject(overloaded("operations queued for Redis", MAX_QUEUED_OPERATIONS));
    } else {
      this.#queue.push({ op: operation.op, json, blob, recipient });
      this.#schedule();
    }
  }

  run<Answer>(operation: Operation, blob?: Uint8Array): Promise<Answer> {
    return new Promise((resolve, reject) => this.submit<Answer>(operation, blob, { resolve, reject }));
  }

  read<Answer>(operation: Operation): Promise<[Answer, Blobs]> {
    return new Promise((resolve, reject) => {
      this.submit<Answer>(operation, undefined, { resolve: (answer, blobs) => resolve([answer, blobs]), reject });
    });
  }

  /** Calls back once every answer that Redis may already have given has been handed out. */
  afterAnswers(callback: () => void): void {
    if (this.#sent) this.#sent.afterwards.push(callback);
    else callback();
  }

  close(): void {
    this.#closed = true;
    this.#queue.unshift(...(this.#sent?.batch.splice(0) ?? []));
    this.#refuse(shuttingDown());
  }

  #schedule(): void {
    if (this.#busy) return;
    this.#busy = true;
    setImmediate(() => void this.#sendBatch());
  }

  #takeBatch(): Queued[] {
    let count = 0;
    let sizeBytes = 0;
    for (const { json, blob } of this.#queue) {
      sizeBytes += json.length + (blob?.length ?? 0);
      if (++count === MAX_BATCH_OPERATIONS || sizeBytes >= MAX_BATCH_BYTES) break;
    }
    return this.#queue.splice(0, count);
  }

  async #sendBatch(): Promise<void> {
    if (this.#closed) return;
    const batch = this.#takeBatch();
    const blobs: Buffer[] = [];
    let operations = batch.map(({ json, blob }) => {
      if (blob === undefined) return json;
      return `{"blob":${blobs.push(Buffer.from(blob.buffer, blob.byteOffset, blob.length))},${json.slice(1)}`;
    });
    const afterwards: (() => void)[] = [];
    this.#sent = { batch, afterwards };
    const keepRepeatable = (): string[] => {
      const sent = batch.splice(0);
      for (const queued of sent) {
        if (!UNREPEATABLE.has(queued.op)) batch.push(queued);
        else queued.recipient.reject(unavailable("Redis lost its data during the write; try again"));
      }
      operations = operations.filter((_, i) => batch.includes(sent[i] as Queued));
      return operations;
    };
    const delivery = await this.courier
      .deliver(operations, blobs, !this.#outage, keepRepeatable)
      .catch((error: Error) => error);
    if (this.#closed) return;
    this.#sent = undefined;
    this.#busy = false;
    if (delivery instanceof Error) this.#failed(batch, delivery.message);
    else this.#answered(batch, delivery);
    for (const callback of afterwards) callback();
    if (this.#queue.length > 0) this.#schedule();
  }

  #answered(batch: Queued[], { reply, blobs }: Delivery): void {
    if (this.#outage) {
      this.#outage = undefined;
      this.listener.reachabilityChanged(this, undefined);
    }
    const answers = answersOf(reply);
    const done = answers.at(-1)?.again ? answers.length - 1 : answers.length;
    // An operation that a whole call was not enough for lets the others pass.
    if (done === 0) this.#queue = [...batch.slice(1), ...this.#queue, ...batch.slice(0, 1)];
    else if (done < batch.length) this.#queue.unshift(...batch.slice(done));
    for (let i = 0; i < done; i++) {
      const { recipient } = batch[i] as Queued;
      const answer = answers[i] as Interruption;
      if (answer.overloaded) recipient.reject(overloaded(answer.overloaded, this.limits[answer.overloaded]));
      else recipient.resolve(answer as never, blobs);
    }
    this.listener.replied(this, reply);
  }

  #failed(batch: Queued[], cause: string): void {
    this.#queue.unshift(...batch);
    // The cause names addresses, so it is for the log and not for callers.
    if (!this.#outage) this.listener.reachabilityChanged(this, cause);
    this.#refuse(unavailable("the coordinator cannot reach Redis; try again"));
    setTimeout(() => this.#schedule(), PROBE_INTERVAL_MS).unref();
  }

  #refuse(error: Error): void {
    this.#outage = error;
    for (const { recipient } of this.#queue.splice(0)) recipient.reject(error);
  }
}
