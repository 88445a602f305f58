import { ChunkReceiver } from "../../../../proto/contract/chunks.js";
import type { Chunk, Operation, PublishRequest, SetRequest } from "../../../../proto/gen/oncecache/v1/cache_pb.js";
import { invalid, overloaded } from "../../core/error.js";
import type { Caller } from "../caller.js";
import type { ServiceContext } from "../context.js";

interface Upload {
  readonly operation: Operation;
  readonly request: PublishRequest | SetRequest;
}

/** Operations that are waiting for the chunks of their value. */
export class Uploads {
  readonly #receiver = new ChunkReceiver<Upload>();
  #heldBytes = 0;

  constructor(private readonly context: ServiceContext) {}

  get size(): number {
    return this.#receiver.size;
  }

  get owesCredit(): boolean {
    return this.#receiver.owesCredit;
  }

  takeCredit(): number {
    return this.#receiver.takeCredit();
  }

  /** Refuses before any memory is set aside. */
  announce(caller: Caller, operation: Operation): void {
    const { gate, checks, inFlight } = this.context;
    const { id, valueSize, request } = operation;
    if (request.case !== "publish" && request.case !== "set") throw invalid("valueSize", "is for Publish and Set only");
    if (request.value.value.length > 0) throw invalid("valueSize", "excludes a value in the request");
    gate.allow(caller, "write", request.value.namespace);
    checks.valueSize(caller, valueSize);
    if (this.#heldBytes > 0 && this.#heldBytes + valueSize > inFlight.maxBytes / 2) {
      throw overloaded("maxInFlightBytes", inFlight.maxBytes);
    }
    inFlight.reserve(valueSize);
    this.#heldBytes += valueSize;
    this.#receiver.expect(id, valueSize, { operation, request: request.value });
  }

  /** Returns the operation that this chunk completes. Its bytes stay in flight until `release`. */
  accept(chunk: Chunk): Operation | undefined {
    try {
      const whole = this.#receiver.accept(chunk);
      if (whole !== undefined) whole.context.request.value = whole.value;
      return whole?.context.operation;
    } catch (error) {
      throw invalid("chunks", (error as Error).message);
    }
  }

  release({ valueSize }: Operation): void {
    this.context.inFlight.release(valueSize);
    this.#heldBytes -= valueSize;
  }

  /** Says whether there was such an unfinished upload. */
  cancel(id: number): boolean {
    const upload = this.#receiver.cancel(id);
    if (upload !== undefined) this.release(upload.operation);
    return upload !== undefined;
  }
}
