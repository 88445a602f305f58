import type { Chunk } from "../gen/oncecache/v1/cache_pb.js";
import { CHUNK_WINDOW_BYTES, MAX_CHUNK_BYTES } from "./framing.js";

interface Outgoing {
  readonly value: Uint8Array;
  sentBytes: number;
  readonly onEnd: (() => void) | undefined;
}

/** Cuts large values into chunks, a turn for each value, as far as the peer's credit goes. */
export class ChunkSender {
  readonly #values = new Map<number, Outgoing>();
  #creditBytes = CHUNK_WINDOW_BYTES;

  /** Values with chunks left to send. */
  get size(): number {
    return this.#values.size;
  }

  /** Whether `take` would return anything. */
  get ready(): boolean {
    return this.#values.size > 0 && this.#creditBytes > 0;
  }

  /** `onEnd` runs once, when the last chunk is taken or the value is cancelled. */
  add(id: number, value: Uint8Array, onEnd?: () => void): void {
    this.#values.set(id, { value, sentBytes: 0, onEnd });
  }

  cancel(id: number): void {
    const outgoing = this.#values.get(id);
    this.#values.delete(id);
    outgoing?.onEnd?.();
  }

  cancelAll(): void {
    for (const id of this.#values.keys()) this.cancel(id);
  }

  credit(sizeBytes: number): void {
    this.#creditBytes = Math.min(CHUNK_WINDOW_BYTES, this.#creditBytes + sizeBytes);
  }

  /** The next chunks, holding at most `roomBytes` together. They are views of the values, not copies. */
  take(roomBytes: number): Chunk[] {
    const chunks: Chunk[] = [];
    let leftBytes = Math.min(roomBytes, this.#creditBytes);
    // A value that is put back goes to the end of the map, where this same loop meets it again.
    for (const [id, outgoing] of this.#values) {
      if (leftBytes <= 0) break;
      const { value, sentBytes } = outgoing;
      const data = value.subarray(sentBytes, sentBytes + Math.min(leftBytes, MAX_CHUNK_BYTES));
      chunks.push({ $typeName: "oncecache.v1.Chunk", id, data });
      outgoing.sentBytes += data.length;
      leftBytes -= data.length;
      this.#creditBytes -= data.length;
      this.#values.delete(id);
      if (outgoing.sentBytes < value.length) this.#values.set(id, outgoing);
      else outgoing.onEnd?.();
    }
    return chunks;
  }
}

/** A value being put together, with whatever its receiver needs once it is whole. */
export interface Incoming<Context> {
  readonly value: Buffer;
  readonly context: Context;
}

/** Puts announced values together from their chunks, and counts the credit owed for them. */
export class ChunkReceiver<Context> {
  readonly #values = new Map<number, Incoming<Context> & { receivedBytes: number }>();
  #owedBytes = 0;

  /** Values not yet whole. */
  get size(): number {
    return this.#values.size;
  }

  get owesCredit(): boolean {
    return this.#owedBytes > 0;
  }

  expect(id: number, sizeBytes: number, context: Context): void {
    this.#values.set(id, { value: Buffer.allocUnsafeSlow(sizeBytes), context, receivedBytes: 0 });
  }

  /** Returns the value that this chunk completes. Chunks of unknown values are dropped. Throws on an overrun. */
  accept({ id, data }: Chunk): Incoming<Context> | undefined {
    this.#owedBytes += data.length;
    const incoming = this.#values.get(id);
    if (incoming === undefined) return undefined;
    if (incoming.receivedBytes + data.length > incoming.value.length) {
      throw new RangeError(`of operation ${id} exceed the announced ${incoming.value.length} bytes`);
    }
    incoming.value.set(data, incoming.receivedBytes);
    incoming.receivedBytes += data.length;
    if (incoming.receivedBytes < incoming.value.length) return undefined;
    this.#values.delete(id);
    return incoming;
  }

  /** Forgets an unfinished value and returns its context. */
  cancel(id: number): Context | undefined {
    const incoming = this.#values.get(id);
    this.#values.delete(id);
    return incoming?.context;
  }

  cancelAll(): Context[] {
    const contexts = Array.from(this.#values.values(), (incoming) => incoming.context);
    this.#values.clear();
    return contexts;
  }

  /** The `chunk_credit` for the next message. */
  takeCredit(): number {
    const owedBytes = this.#owedBytes;
    this.#owedBytes = 0;
    return owedBytes;
  }
}
