import { ChunkSender } from "../../../../proto/contract/chunks.js";
import { BATCH_TARGET_BYTES, MAX_INLINE_VALUE_BYTES } from "../../../../proto/contract/framing.js";
import type { Answer, Chunk, Hit } from "../../../../proto/gen/oncecache/v1/cache_pb.js";
import { overloaded } from "../../core/error.js";
import type { InFlight } from "../in-flight.js";

const EMPTY = new Uint8Array();
/** At least what an answer takes on the wire besides the parts that `sizeOf` counts. */
const ANSWER_BYTES = 128;

export function hitOf(response: Answer["response"]): Hit | undefined {
  if (response.case === "get") return response.value.hit;
  if (response.case !== "acquire") return undefined;
  const { result } = response.value;
  return result.case === "hit" ? result.value : undefined;
}

/** Never less than the answer's encoded size: text takes at most three bytes for each UTF-16 unit. */
function sizeOf({ response }: Answer): number {
  if (response.case === "error") {
    const { message, detail } = response.value;
    return 8 * ANSWER_BYTES + 6 * message.length + (detail?.failure?.data.length ?? 0);
  }
  const described = response.case === "inspect" ? response.value.entry : hitOf(response);
  if (described === undefined) return 8 * ANSWER_BYTES;
  let textLength = described.subject.length + described.fingerprint.length;
  for (const tag of described.tags) textLength += tag.length + 1;
  return ANSWER_BYTES + 3 * textLength + ("value" in described ? described.value.length : 3 * described.key.length);
}

/** Answers waiting for the transport, and the large values behind them. Their bytes count as in flight. */
export class Outbox {
  readonly chunks = new ChunkSender();
  #answers: Answer[] = [];
  /** Large values whose answers are still queued: no chunk may go before the answer that announces it. */
  readonly #unannounced = new Map<Answer, Uint8Array>();
  /** This stream's share of the bytes in flight. */
  #heldBytes = 0;

  constructor(private readonly inFlight: InFlight) {}

  get length(): number {
    return this.#answers.length;
  }

  get ready(): boolean {
    return this.#answers.length > 0 || this.chunks.ready;
  }

  get empty(): boolean {
    return this.#answers.length === 0 && this.chunks.size === 0;
  }

  /** Throws, queueing nothing, if a hit's value does not fit in flight. */
  push(id: number, response: Answer["response"]): void {
    const answer: Answer = { $typeName: "oncecache.v1.Answer", id, valueSize: 0, response };
    const hit = hitOf(response);
    if (hit !== undefined) {
      const { value } = hit;
      this.#hold(value);
      if (value.length > MAX_INLINE_VALUE_BYTES) {
        this.#unannounced.set(answer, value);
        answer.valueSize = value.length;
        hit.value = EMPTY;
      }
    }
    this.#answers.push(answer);
  }

  /** One batch: answers first, and chunks in the room they leave. */
  take(): { answers: Answer[]; chunks: Chunk[] } {
    let roomBytes = BATCH_TARGET_BYTES;
    let count = 0;
    for (const answer of this.#answers) {
      if (roomBytes <= 0) break;
      roomBytes -= sizeOf(answer);
      count++;
      if (answer.valueSize > 0) this.#announce(answer);
      else this.#letGo(hitOf(answer.response)?.value ?? EMPTY);
    }
    return { answers: this.#answers.splice(0, count), chunks: this.chunks.take(roomBytes) };
  }

  clear(): void {
    while (this.#answers.length > 0) this.take();
    this.chunks.cancelAll();
  }

  #announce(answer: Answer): void {
    const value = this.#unannounced.get(answer) as Uint8Array;
    this.#unannounced.delete(answer);
    this.chunks.cancel(answer.id);
    this.chunks.add(answer.id, value, () => this.#letGo(value));
  }

  #hold(value: Uint8Array): void {
    const { inFlight } = this;
    // Half at most, so that one stalled reader cannot stop the others.
    if (this.#heldBytes > 0 && this.#heldBytes + value.length > inFlight.maxBytes / 2) {
      throw overloaded("maxInFlightBytes", inFlight.maxBytes);
    }
    if (value.length > MAX_INLINE_VALUE_BYTES) inFlight.share(value);
    else inFlight.reserve(value.length);
    this.#heldBytes += value.length;
  }

  #letGo(value: Uint8Array): void {
    if (value.length > MAX_INLINE_VALUE_BYTES) this.inFlight.unshare(value);
    else this.inFlight.release(value.length);
    this.#heldBytes -= value.length;
  }
}
