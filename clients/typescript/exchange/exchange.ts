import { ChunkReceiver } from "../../../proto/contract/chunks.js";
import { ChurningMap } from "../../../proto/contract/churning-map.js";
import type { Clock } from "../../../proto/contract/clock.js";
import { toMs } from "../../../proto/contract/duration.js";
import type {
  Answer,
  ExchangeRequest,
  ExchangeResponse,
  HeartbeatAnswer,
  Hit,
  Limits,
} from "../../../proto/gen/oncecache/v1/cache_pb.js";
import { ErrorReason } from "../../../proto/gen/oncecache/v1/error_pb.js";
import { CacheError } from "../error.js";
import type { Follower } from "../mirror/follower.js";
import type { Surroundings } from "../parts.js";
import type { Call } from "./call.js";
import { Heartbeats } from "./heartbeats.js";
import { emptyRequest, Outbox } from "./outbox.js";
import type { Stream } from "./transport.js";
import { errorOfStatus } from "./wire-errors.js";

const HEARTBEATS_PER_BOUND = 3;
const MAX_HEARTBEAT_INTERVAL_MS = 20_000;
const MIN_EARLY_OPERATIONS = 16;
const MAX_ID = 2 ** 32 - 1;

/** What outlives a stream. */
export interface ExchangeOwner {
  batchesSent: number;
  readonly limits: Limits;
  /** The coordinator showed that it works. */
  heard(): void;
  /** The first heartbeat was answered, so the mirror has caught up and operations may be sent. */
  opened(): void;
  expectAnswer(): void;
  fenced(token: string): void;
  ended(error: CacheError): void;
}

function hitIn({ response }: Answer): Hit | undefined {
  if (response.case === "get") return response.value.hit;
  return response.case === "acquire" && response.value.result.case === "hit" ? response.value.result.value : undefined;
}

function isUnavailable({ response }: Answer): boolean {
  return response.case === "error" && response.value.detail?.reason === ErrorReason.UNAVAILABLE;
}

/** One Exchange stream: it batches what a turn of the event loop sends, and takes apart what arrives. */
export class Exchange {
  readonly url: string;
  readonly stream: Stream;
  /** Until the first heartbeat is answered, only heartbeats and acknowledgements are sent. */
  open = false;
  welcomed = false;
  readonly #clock: Clock;
  readonly #follower: Follower;
  readonly #owner: ExchangeOwner;
  readonly #calls = new ChurningMap<number, Call>();
  readonly #outbox = new Outbox();
  readonly #downloads = new ChunkReceiver<Answer>();
  readonly #heartbeats = new Heartbeats();
  #cancels: number[] = [];
  #lastId = 0;
  #acknowledgeDue = false;
  #flushDue = false;
  #stopped = false;
  #cancelPulse: (() => void) | undefined;

  constructor(url: string, { clock, transport }: Surroundings, follower: Follower, owner: ExchangeOwner) {
    this.url = url;
    this.#clock = clock;
    this.#follower = follower;
    this.#owner = owner;
    this.stream = transport.open(url, {
      message: (response) => this.#receive(response),
      lull: () => this.#flushEarly(),
      closed: (error) => owner.ended(error),
    });
    this.#heartbeats.request();
    this.stream.send({ ...emptyRequest(), hello: follower.hello(), heartbeat: this.#heartbeats.take(clock) });
  }

  get expectsAnswer(): boolean {
    return this.#calls.size > 0 || this.#heartbeats.outstanding;
  }

  /** Those not yet answered, in the order in which they were sent. */
  get calls(): Call[] {
    return [...this.#calls.values()];
  }

  send(call: Call): void {
    do this.#lastId = (this.#lastId % MAX_ID) + 1;
    while (this.#calls.has(this.#lastId));
    call.id = this.#lastId;
    call.batch = this.#owner.batchesSent + 1;
    call.sentAtMs = this.#clock.now();
    call.sends++;
    this.#calls.set(call.id, call);
    this.#outbox.add(call.id, call.operation);
    this.#owner.expectAnswer();
    this.flushSoon();
  }

  cancel(call: Call<"acquire">): void {
    if (this.#calls.get(call.id)?.response !== call.response) return;
    this.#cancels.push(call.id);
    this.flushSoon();
  }

  heartbeat(waiter?: (revision: number | undefined) => void): void {
    this.#heartbeats.request(waiter);
    this.#owner.expectAnswer();
    this.flushSoon();
  }

  /** Tells a wait for somebody else's computation from a coordinator that has gone silent. */
  probe(): void {
    if (!this.#heartbeats.outstanding) this.heartbeat();
  }

  flushSoon(): void {
    if (this.#flushDue) return;
    this.#flushDue = true;
    this.#clock.soon(this.#flushIfDue);
  }

  sayGoodbye(): void {
    this.#flush();
    this.#stopped = true;
    this.stream.send({ ...emptyRequest(), goodbye: true });
    this.stream.end();
  }

  destroy(): void {
    this.#stopped = true;
    this.#cancelPulse?.();
    this.stream.destroy();
    this.#heartbeats.abandon();
  }

  /** A few operations wait for the turn's end if more answers may come, or small batches would never grow together. */
  #flushEarly(): void {
    if (this.#outbox.length >= Math.min(MIN_EARLY_OPERATIONS, this.#calls.size)) this.#flushIfDue();
  }

  readonly #flushIfDue = (): void => {
    if (this.#flushDue) this.#flush();
  };

  #flush(): void {
    this.#flushDue = false;
    if (this.#stopped) return;
    this.#owner.batchesSent++;
    const { usage } = this.#follower.mirror;
    // Reports go first, so that what the mirror served counts as used before these operations evict anything.
    for (let report = usage.takeReport(); report !== undefined; report = usage.takeReport()) {
      this.stream.send({ ...emptyRequest(), report });
    }
    const messages = this.#outbox.take(this.#owner.limits.maxValueBytes);
    const last = messages.at(-1) as ExchangeRequest;
    last.chunkCredit = this.#downloads.takeCredit();
    last.heartbeat = this.#heartbeats.take(this.#clock);
    if (this.#follower.hasMirror && (this.#acknowledgeDue || last.heartbeat > 0))
      last.acknowledge = this.#follower.cursor;
    this.#acknowledgeDue = false;
    [last.cancels, this.#cancels] = [this.#cancels, last.cancels];
    const { operations, chunks, cancels, chunkCredit, heartbeat, acknowledge } = last;
    if (operations.length + chunks.length + cancels.length + chunkCredit + heartbeat + acknowledge.length > 0) {
      for (const message of messages) this.stream.send(message);
    }
    if (this.#outbox.hasChunksToSend) this.flushSoon();
  }

  #pulse(): void {
    const boundMs = toMs(this.#follower.welcome?.stalenessBound) || Number.POSITIVE_INFINITY;
    this.#cancelPulse = this.#clock.after(Math.min(boundMs / HEARTBEATS_PER_BOUND, MAX_HEARTBEAT_INTERVAL_MS), () => {
      this.#follower.mirror.usage.nextRound();
      this.heartbeat();
      this.#pulse();
    });
  }

  #receive(response: ExchangeResponse): void {
    const { welcome, events, answers, chunks, heartbeat } = response;
    // A coordinator that has lost its engine still answers, but only to say so.
    if (heartbeat !== undefined || answers.length === 0 || !answers.every(isUnavailable)) this.#owner.heard();
    if (welcome !== undefined && !this.welcomed) {
      this.welcomed = true;
      this.#follower.welcomed(welcome, this.#owner.batchesSent);
      this.#pulse();
    }
    for (const event of events) this.#follower.apply(event, this.#owner.batchesSent);
    try {
      for (const answer of answers) {
        if (answer.valueSize > 0) this.#downloads.expect(answer.id, answer.valueSize, answer);
        else this.#answer(answer);
      }
      for (const chunk of chunks) {
        const whole = this.#downloads.accept(chunk);
        if (whole !== undefined) this.#answerWith(whole.context, whole.value);
      }
    } catch (cause) {
      return void this.#owner.ended(
        new CacheError("INTERNAL", `cannot take a value from ${this.url}: ${cause}`, { cause }),
      );
    }
    this.#outbox.credit(response.chunkCredit);
    for (const token of response.fencedLeases) this.#owner.fenced(token);
    if (heartbeat !== undefined) this.#heartbeatAnswered(heartbeat);
    this.#acknowledgeDue ||= response.acknowledgeNow;
    if (this.#acknowledgeDue || this.#downloads.owesCredit || this.#outbox.hasChunksToSend) this.flushSoon();
  }

  #answerWith(answer: Answer, value: Uint8Array): void {
    const hit = hitIn(answer);
    if (hit !== undefined) hit.value = value;
    this.#answer(answer);
  }

  #answer(answer: Answer): void {
    const { id, response } = answer;
    const call = this.#calls.get(id);
    if (call === undefined) return;
    this.#outbox.stopUpload(id);
    if (isUnavailable(answer) && call.repeatable && !call.bounced) return void this.#sendAgainIfItWorks(call);
    this.#calls.delete(id);
    if (response.case === call.kind) call.resolve(response.value);
    else if (response.case === "error")
      call.reject(errorOfStatus(response.value.code, response.value.message, response.value.detail));
    else call.reject(new CacheError("INTERNAL", `${this.url} answered ${call.kind} with ${response.case}`));
  }

  /** If the coordinator is stopping, the stream ends instead and the call moves to the next one with all the others. */
  #sendAgainIfItWorks(call: Call): void {
    call.bounced = true;
    this.heartbeat((revision) => {
      if (revision === undefined) return;
      this.#calls.delete(call.id);
      if (call.cancelled) call.reject(new CacheError("CANCELLED", "nobody is waiting any more"));
      else this.send(call);
    });
  }

  #heartbeatAnswered({ id, revision }: HeartbeatAnswer): void {
    const answered = this.#heartbeats.answered(id);
    const newest = answered.at(-1);
    if (newest === undefined) return;
    this.#follower.heartbeatAnswered(newest.sentAtMs);
    for (const { waiters } of answered) for (const waiter of waiters) waiter(Number(revision));
    if (this.open || !this.welcomed) return;
    this.open = true;
    this.#owner.opened();
  }
}
