import { ChunkSender } from "../../../proto/contract/chunks.js";
import { BATCH_TARGET_BYTES, MAX_INLINE_VALUE_BYTES } from "../../../proto/contract/framing.js";
import type { ExchangeRequest, Operation } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import { sizeBoundBytes } from "./limits.js";

const NO_BYTES = new Uint8Array();

export function emptyRequest(): ExchangeRequest {
  return {
    $typeName: "oncecache.v1.ExchangeRequest",
    hello: undefined,
    operations: [],
    chunks: [],
    chunkCredit: 0,
    cancels: [],
    acknowledge: "",
    report: undefined,
    heartbeat: 0,
    goodbye: false,
  };
}

/** One stream's operations and large values, on their way into messages of a bounded size. */
export class Outbox {
  readonly #chunks = new ChunkSender();
  #operations: Operation[] = [];
  /** The coordinator sets memory aside for each upload that is announced, so they take turns. */
  readonly #unannounced: { readonly operation: Operation; readonly value: Uint8Array }[] = [];
  #announcedBytes = 0;

  /** The operations that the next `take` will hold. */
  get length(): number {
    return this.#operations.length;
  }

  get hasChunksToSend(): boolean {
    return this.#chunks.ready || (this.#unannounced.length > 0 && this.#announcedBytes === 0);
  }

  add(id: number, request: Operation["request"]): void {
    const value = request.case === "publish" || request.case === "set" ? request.value.value : NO_BYTES;
    const operation: Operation = { $typeName: "oncecache.v1.Operation", id, valueSize: 0, request };
    if (value.length <= MAX_INLINE_VALUE_BYTES) return void this.#operations.push(operation);
    operation.valueSize = value.length;
    operation.request = { case: request.case, value: { ...request.value, value: NO_BYTES } } as Operation["request"];
    this.#unannounced.push({ operation, value });
  }

  credit(sizeBytes: number): void {
    this.#chunks.credit(sizeBytes);
  }

  /** The operation has been answered, perhaps before its last chunk. */
  stopUpload(id: number): void {
    if (this.#chunks.size > 0) this.#chunks.cancel(id);
  }

  /** Everything that may be sent now, operations first. The last message has room for the small fields. */
  take(maxAnnouncedBytes: number): ExchangeRequest[] {
    this.#announce(maxAnnouncedBytes);
    let message = emptyRequest();
    const messages = [message];
    let sizeBytes = 0;
    for (const operation of this.#operations) {
      if (sizeBytes >= BATCH_TARGET_BYTES) {
        message = emptyRequest();
        messages.push(message);
        sizeBytes = 0;
      }
      message.operations.push(operation);
      sizeBytes += sizeBoundBytes(operation.request);
    }
    this.#operations = [];
    // One message of chunks a turn, so that encoding them never holds up the event loop.
    if (this.#chunks.ready) message.chunks = this.#chunks.take(BATCH_TARGET_BYTES - sizeBytes);
    return messages;
  }

  #announce(maxAnnouncedBytes: number): void {
    for (let [next] = this.#unannounced; next !== undefined; [next] = this.#unannounced) {
      const { operation, value } = next;
      if (this.#announcedBytes > 0 && this.#announcedBytes + value.length > maxAnnouncedBytes) return;
      this.#unannounced.shift();
      this.#announcedBytes += value.length;
      this.#operations.push(operation);
      this.#chunks.add(operation.id, value, () => {
        this.#announcedBytes -= value.length;
      });
    }
  }
}
