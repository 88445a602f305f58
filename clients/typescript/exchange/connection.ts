import type { Limits } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import { CacheError, closedError, isFault } from "../error.js";
import type { Follower } from "../mirror/follower.js";
import type { Surroundings } from "../parts.js";
import type { Settings } from "../settings.js";
import { Call, type Kind, type RequestOf, type Sent } from "./call.js";
import { limitBreach } from "./limits.js";
import { Line } from "./line.js";
import type { Stream } from "./transport.js";

const MAX_CALLS = 250_000;
/** These end work that has begun, so they are never turned away for room. */
const FINISHING: ReadonlySet<Kind> = new Set(["publish", "release", "renew", "fail"]);

/** Where the client's calls go: onto the stream, into a short wait for one, or straight back with the reason why not. */
export class Connection {
  readonly notices: Line["notices"];
  /** True from the moment that `close` is called. */
  closing = false;
  readonly #line: Line;
  readonly #surroundings: Surroundings;
  readonly #timeoutMs: number;
  #queued: Call[] = [];
  #awaitingLine: (() => void)[] = [];
  #calls = 0;
  #holds = 0;
  #closed = false;
  #gatesMade = 0;
  /** The numbers of those that still hold calls back, oldest first. */
  readonly #gates = new Set<number>();
  /** Every later batch went out on the present stream. */
  #batchesOnEarlierStreams = 0;

  constructor(settings: Settings, surroundings: Surroundings, follower: Follower) {
    this.#surroundings = surroundings;
    this.#timeoutMs = settings.timeoutMs;
    this.#line = new Line(settings, surroundings, follower, { changed: (unanswered) => this.#lineChanged(unanswered) });
    this.notices = this.#line.notices;
  }

  get connected(): boolean {
    return this.#line.exchange !== undefined;
  }

  get batchesSent(): number {
    return this.#line.batchesSent;
  }

  get limits(): Limits {
    return this.#line.limits;
  }

  /** The call's response rejects with a CacheError; this never throws. */
  send<K extends Kind>(kind: K, request: RequestOf<K>): Call<K> {
    const call = new Call(kind, request, this.#callSettled);
    call.gatesBefore = this.#gatesMade;
    this.#calls++;
    this.hold();
    if (this.closing) call.reject(closedError());
    else if (this.#calls <= MAX_CALLS || FINISHING.has(kind)) this.#route(call as unknown as Call);
    else call.reject(new CacheError("OVERLOADED", `this client has its limit of ${MAX_CALLS} calls under way`));
    return call;
  }

  /** Gives up a waiting Acquire. It still gets an answer, which may be a lease or a hit that crossed the cancel. */
  cancel(call: Call<"acquire">): void {
    call.cancelled = true;
    this.#line.exchange?.cancel(call);
  }

  /**
   * Sends a heartbeat and resolves to the revision in its answer, by when every earlier event has been applied.
   * Undefined if there is no stream, if it ends first, or if it is not the one that carried `after`.
   */
  confirm(after?: Sent): Promise<number | undefined> {
    const { exchange } = this.#line;
    if (exchange === undefined || (after && after.batch <= this.#batchesOnEarlierStreams))
      return Promise.resolve(undefined);
    return this.#holding(new Promise((resolve) => exchange.heartbeat(resolve)));
  }

  /** Resolves once there is a stream, or no more point in waiting for one. */
  settled(): Promise<void> | undefined {
    if (this.connected || this.#line.failure !== undefined) return undefined;
    return this.#holding(new Promise((resolve) => this.#awaitingLine.push(resolve)));
  }

  /** For calls outside Exchange. It waits and fails as an operation would. */
  async stream(): Promise<Stream> {
    await this.settled();
    const { exchange, failure } = this.#line;
    if (this.closing) throw closedError();
    if (exchange === undefined) throw failure ?? new CacheError("UNAVAILABLE", "lost the coordinator");
    return exchange.stream;
  }

  /** Keeps later calls back, in order, until `ready` resolves or the timeout has passed. */
  holdCallsUntil(ready: Promise<unknown>): void {
    const gate = this.#gatesMade++;
    this.#gates.add(gate);
    const passed = new Promise<void>((resolve) => {
      const cancelTimer = this.#surroundings.clock.after(this.#timeoutMs, resolve);
      void ready.then(cancelTimer).then(resolve);
    });
    void passed.then(() => {
      this.#gates.delete(gate);
      this.#routeAgain([]);
    });
  }

  /** Keeps the process alive until the matching `letGo`, or the end of `close`. */
  hold(): void {
    if (this.#holds++ === 0 && !this.#closed) this.#surroundings.transport.keepAlive(true);
  }

  letGo(): void {
    if (--this.#holds === 0 && !this.#closed) this.#surroundings.transport.keepAlive(false);
  }

  /** Waits for the calls under way, except Acquires, which could wait for hours. */
  async close(): Promise<void> {
    this.closing = true;
    const calls = [...this.#queued, ...(this.#line.exchange?.calls ?? [])];
    for (const call of calls) {
      if (call.kind !== "acquire") continue;
      this.cancel(call as Call<"acquire">);
      call.reject(closedError());
    }
    await Promise.allSettled(calls.map((call) => call.response));
    await this.#holding(this.#line.hangUp());
    this.#closed = true;
    if (this.#holds > 0) this.#surroundings.transport.keepAlive(false);
  }

  readonly #callSettled = (): void => {
    this.#calls--;
    this.letGo();
  };

  #holding<T>(waiting: Promise<T>): Promise<T> {
    this.hold();
    return waiting.finally(() => this.letGo());
  }

  #route(call: Call): void {
    const { exchange, failure, limits } = this.#line;
    const gated = this.#gates.size > 0 && this.#isGated(call);
    if (failure === undefined && (exchange === undefined || gated)) return void this.#queued.push(call);
    const error = limitBreach(call.operation, limits) ?? failure;
    if (error !== undefined) call.reject(error);
    else exchange?.send(call);
  }

  #isGated({ kind, gatesBefore }: Call): boolean {
    const [oldest = gatesBefore] = this.#gates;
    return oldest < gatesBefore && kind !== "renew";
  }

  #routeAgain(earlier: readonly Call[]): void {
    const calls = [...earlier, ...this.#queued];
    this.#queued = [];
    for (const call of calls) {
      if (call.cancelled) call.reject(new CacheError("CANCELLED", "nobody is waiting any more"));
      if (!call.settled) this.#route(call);
    }
  }

  #lineChanged(unanswered: readonly Call[]): void {
    const { exchange, failure, batchesSent } = this.#line;
    if (exchange === undefined) this.#batchesOnEarlierStreams = batchesSent;
    for (const call of unanswered) {
      const mayHaveArrived = call.batch <= batchesSent;
      if (!mayHaveArrived || call.repeatable || (failure !== undefined && !isFault(failure))) continue;
      call.reject(
        new CacheError(
          "UNAVAILABLE",
          `lost the coordinator before it answered, so ${call.kind} may have taken effect or not`,
        ),
      );
    }
    this.#routeAgain(unanswered);
    if (exchange === undefined && failure === undefined) return;
    for (const resolve of this.#awaitingLine.splice(0)) resolve();
  }
}
