import { ChurningMap } from "../../../../proto/contract/churning-map.js";
import type { Answer, Chunk, Operation } from "../../../../proto/gen/oncecache/v1/cache_pb.js";
import { cancelled, invalid, overloaded } from "../../core/error.js";
import { Interrupt } from "../../engines/interrupt.js";
import type { CacheService } from "../cache-service.js";
import type { Caller } from "../caller.js";
import { operationError } from "../error-messages.js";
import { dispatch } from "./dispatch.js";
import { hitOf, Outbox } from "./outbox.js";
import { Uploads } from "./uploads.js";

/** A stream that is full of waiters may be waiting for its own computations, which have to be able to end. */
const ENDS_WAITS = new Set<Operation["request"]["case"]>(["publish", "release", "renew", "fail"]);

/** One stream's operations, from their arrival to their answer. A method that throws ends the stream. */
export class Operations {
  readonly outbox: Outbox;
  readonly uploads: Uploads;
  readonly #unanswered = new ChurningMap<number, Interrupt>();
  #onSettled: (() => void) | undefined;

  constructor(
    private readonly service: CacheService,
    private readonly caller: Caller,
    private readonly onAnswer: () => void,
  ) {
    this.outbox = new Outbox(service.context.inFlight);
    this.uploads = new Uploads(service.context);
  }

  get unanswered(): number {
    return this.#unanswered.size;
  }

  start(operation: Operation): void {
    const { id } = operation;
    const most = this.service.context.rules.limits.maxOperationsPerStream;
    if (id === 0 || this.#unanswered.has(id)) throw invalid("operation id", `${id} is zero or still in use`);
    const queued = this.#unanswered.size + this.outbox.length;
    // Refusals queue up too, if the client sends and never reads.
    if (queued >= 2 * most) throw overloaded("maxOperationsPerStream", most);
    this.#unanswered.set(id, new Interrupt());
    try {
      if (queued >= most && !ENDS_WAITS.has(operation.request.case)) throw overloaded("maxOperationsPerStream", most);
      if (operation.valueSize > 0) this.uploads.announce(this.caller, operation);
      else void this.#run(operation);
    } catch (error) {
      this.#refuse(id, error);
    }
  }

  accept(chunk: Chunk): void {
    const operation = this.uploads.accept(chunk);
    if (operation !== undefined) void this.#run(operation).then(() => this.uploads.release(operation));
  }

  cancel(id: number): void {
    if (this.uploads.cancel(id)) this.#refuse(id, cancelled());
    else this.#unanswered.get(id)?.raise();
  }

  cancelAll(): void {
    for (const id of [...this.#unanswered.keys()]) this.cancel(id);
  }

  /** Cancels everything, and resolves when no call is left that could still take a lease or a pin. */
  async close(): Promise<void> {
    this.cancelAll();
    if (this.#unanswered.size > 0) {
      await new Promise<void>((resolve) => {
        this.#onSettled = resolve;
      });
    }
    this.outbox.clear();
  }

  async #run({ id, request }: Operation): Promise<void> {
    let response: Answer["response"] | undefined;
    try {
      response = await dispatch(this.service, this.caller, request, this.#unanswered.get(id) as Interrupt);
      this.#answer(id, response);
    } catch (error) {
      if (response !== undefined && request.case === "acquire") await this.#unpin(request.value, response);
      this.#refuse(id, error);
    }
  }

  /** The hit could not be sent, which is a failed delivery. If this fails too, the pin's TTL ends it. */
  async #unpin(request: { namespace: string; key: string }, response: Answer["response"]): Promise<void> {
    const pin = hitOf(response)?.pin ?? "";
    if (pin === "") return;
    const namespace = request.namespace || this.caller.namespace;
    await this.service.context.engine.release({ namespace, key: request.key, pin, delivered: false }).catch(() => {});
  }

  #refuse(id: number, error: unknown): void {
    this.#answer(id, { case: "error", value: operationError(this.service.context.activity.toCallerError(error)) });
  }

  #answer(id: number, response: Answer["response"]): void {
    this.outbox.push(id, response);
    this.#unanswered.delete(id);
    if (this.#unanswered.size === 0) this.#onSettled?.();
    this.onAnswer();
  }
}
