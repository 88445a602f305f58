import { toDuration } from "../../../../proto/contract/duration.js";
import { IDLE_TIMEOUT_MS } from "../../../../proto/contract/framing.js";
import { VERSION } from "../../../../proto/contract/version.js";
import type { ExchangeRequest, ExchangeResponse, Hello, Welcome } from "../../../../proto/gen/oncecache/v1/cache_pb.js";
import type { Principal } from "../../access/access.js";
import type { Owner } from "../../core/commands.js";
import { type CoordinatorError, invalid, unavailable } from "../../core/error.js";
import type { CacheService } from "../cache-service.js";
import { type Caller, unaryCaller } from "../caller.js";
import { optionalToken } from "../checks.js";
import { denied, requireCurrent } from "../gate.js";
import { LogFeed } from "../log-feed.js";
import type { Session } from "../session.js";
import type { OpenStream } from "../streams.js";
import { Operations } from "./operations.js";
import { Presence } from "./presence.js";

const EMPTY_HELLO: Hello = { $typeName: "oncecache.v1.Hello", namespace: "", watch: false, cursor: "", mirrorId: "" };
const WATCHDOG_ROUNDS = 4;

/** What a stream is made of once its Hello has named a namespace. */
interface Parts {
  readonly caller: Caller;
  readonly operations: Operations;
  readonly presence: Presence;
  readonly feed: LogFeed | undefined;
}

/** The Exchange RPC, as docs/protocol.md describes it. It owns the leases and pins taken on its stream. */
export class ExchangeSession implements Session<ExchangeResponse>, OpenStream, Owner {
  readonly id: string;
  ending: Session<never>["ending"];
  #parts: Parts | undefined;
  /** The shred mark, once it is known and until the Welcome has been taken. */
  #welcomeMark: string | undefined;
  #welcomed = false;
  #fencedLeases: string[] = [];
  #inputEnded = false;
  #notified = false;
  #silentRounds = 0;
  #stalledRounds = 0;
  #cancelWatchdog: () => void = () => {};
  #cleanedUp: Promise<void> | undefined;

  /** `onOutput` is called at most once a turn, so that a turn's answers share a message. */
  constructor(
    private readonly service: CacheService,
    private readonly principal: Principal,
    private readonly onOutput: () => void,
  ) {
    this.id = service.context.token();
    service.context.streams.add(this);
    this.#scheduleWatchdog();
  }

  receive(request: ExchangeRequest): void {
    if (this.ending !== undefined) return;
    try {
      if (this.#parts !== undefined && request.hello !== undefined) throw invalid("hello", "may come only once");
      this.#parts ??= this.#open(request.hello ?? EMPTY_HELLO);
      const { caller, operations, presence } = this.#parts;
      this.#silentRounds = 0;
      if (request.chunks.length > 0) this.#stalledRounds = 0;
      for (const operation of request.operations) operations.start(operation);
      for (const chunk of request.chunks) operations.accept(chunk);
      operations.outbox.chunks.credit(request.chunkCredit);
      for (const id of request.cancels) operations.cancel(id);
      if (request.acknowledge !== "") presence.acknowledge(request.acknowledge);
      if (request.report !== undefined && this.principal.may("read", caller.namespace)) presence.report(request.report);
      if (request.heartbeat !== 0) presence.heartbeat(request.heartbeat);
      if (request.goodbye) presence.goodbye();
      if (request.chunks.length > 0 || request.chunkCredit > 0) this.#notify();
    } catch (error) {
      this.#abort(error);
    }
  }

  /** The client will send no more. What can be answered without waiting is, and then the stream ends. */
  endInput(): void {
    this.#inputEnded = true;
    this.#parts?.operations.cancelAll();
    this.#notify();
  }

  take(): ExchangeResponse | undefined {
    const parts = this.#parts;
    if (this.ending !== undefined) return undefined;
    if (parts === undefined || !this.#hasOutput(parts)) {
      const finished = parts === undefined || (this.#welcomed && parts.operations.unanswered === 0);
      if (this.#inputEnded && finished) void this.end();
      return undefined;
    }
    const { operations, presence, feed } = parts;
    const { answers, chunks } = operations.outbox.take();
    if (answers.length + chunks.length > 0) this.#stalledRounds = 0;
    const acknowledgeNow = feed?.awaited ?? false;
    return {
      $typeName: "oncecache.v1.ExchangeResponse",
      welcome: this.#welcomed ? undefined : this.#welcome(parts),
      events: feed?.take() ?? [],
      answers,
      chunks,
      chunkCredit: operations.uploads.takeCredit(),
      // A lease's own answer has to come first, or the client would not know the token.
      fencedLeases: operations.outbox.length === 0 ? this.#fencedLeases.splice(0, 4096) : [],
      // After the events, which it vouches for.
      heartbeat: presence.take(),
      acknowledgeNow,
    };
  }

  leaseFenced(token: string): void {
    // A turn later, when the answer that granted the lease has reached the outbox.
    this.service.context.clock.soon(() => {
      this.#fencedLeases.push(token);
      this.#notify();
    });
  }

  checkAccess(): void {
    requireCurrent(this.principal);
    if (this.#parts !== undefined) this.#requireStanding(this.#parts.caller, this.#parts.feed !== undefined);
  }

  end(error?: CoordinatorError): Promise<void> {
    this.ending ??= { error };
    this.#cleanedUp ??= this.#cleanUp();
    return this.#cleanedUp;
  }

  #open(hello: Hello): Parts {
    const { context } = this.service;
    const namespace = context.gate.resolve(unaryCaller(this.principal), hello.namespace);
    const caller: Caller = { principal: this.principal, namespace, owner: this };
    this.#requireStanding(caller, hello.watch);
    if (optionalToken("mirrorId", hello.mirrorId) !== "" && !hello.watch) throw invalid("mirrorId", "needs watch");
    // Scoped, so that one principal cannot acknowledge for another's mirror.
    const mirrorId = hello.mirrorId && JSON.stringify([this.principal.name, hello.mirrorId]);

    const onError = (error: unknown): void => this.#abort(error);
    const onSteps = (): void => {
      this.#welcomeMark = feed?.shredMark;
      this.#notify();
    };
    const feed = hello.watch ? new LogFeed(context, namespace, hello.cursor, { onSteps, onError }) : undefined;
    const presence = new Presence(context, namespace, mirrorId, feed, { onAnswer: () => this.#notify(), onError });
    if (feed === undefined) {
      context.engine.readLog(namespace, undefined, 0).then(({ head, shredMark }) => {
        presence.startIn(head.epoch);
        this.#welcomeMark = shredMark;
        this.#notify();
      }, onError);
    }
    return { caller, feed, presence, operations: new Operations(this.service, caller, () => this.#notify()) };
  }

  /** Even heartbeats tell something about a namespace, so the stream needs some right in it. */
  #requireStanding(caller: Caller, watching: boolean): void {
    const { principal, namespace } = caller;
    if (watching) this.service.context.gate.allow(caller, "read", namespace);
    else if (!(["read", "write", "delete"] as const).some((action) => principal.may(action, namespace))) {
      throw denied(principal, `use namespace ${JSON.stringify(namespace)}`);
    }
  }

  #hasOutput({ operations, presence, feed }: Parts): boolean {
    if (!this.#welcomed) return this.#welcomeMark !== undefined;
    const forOperations = operations.outbox.ready || operations.uploads.owesCredit || this.#fencedLeases.length > 0;
    return forOperations || feed?.ready === true || presence.ready;
  }

  #welcome({ caller }: Parts): Welcome {
    const { stalenessBoundMs, limits } = this.service.context.rules;
    const { maxKeyBytes, maxTags, maxTagBytes, maxValueBytes } = limits;
    this.#welcomed = true;
    return {
      $typeName: "oncecache.v1.Welcome",
      namespace: caller.namespace,
      stalenessBound: toDuration(stalenessBoundMs),
      limits: { $typeName: "oncecache.v1.Limits", maxKeyBytes, maxTags, maxTagBytes, maxValueBytes },
      shredMark: this.#welcomeMark ?? "",
      version: VERSION,
    };
  }

  #notify(): void {
    if (this.#notified) return;
    this.#notified = true;
    this.service.context.clock.soon(() => {
      this.#notified = false;
      this.onOutput();
    });
  }

  #abort(error: unknown): void {
    if (this.ending === undefined) void this.end(this.service.context.activity.toCallerError(error));
  }

  /** Counts rounds instead of reading the clock, so that a stall of this process is not blamed on the client. */
  #scheduleWatchdog(): void {
    const { clock, rules } = this.service.context;
    const timeoutMs = Math.max(IDLE_TIMEOUT_MS, 3 * rules.stalenessBoundMs);
    this.#cancelWatchdog = clock.after(timeoutMs / WATCHDOG_ROUNDS, () => {
      const operations = this.#parts?.operations;
      const moving = operations === undefined || (operations.outbox.empty && operations.uploads.size === 0);
      this.#stalledRounds = moving ? 0 : this.#stalledRounds + 1;
      if (++this.#silentRounds > WATCHDOG_ROUNDS) this.#abort(unavailable(`no message came for ${timeoutMs} ms`));
      else if (this.#stalledRounds > WATCHDOG_ROUNDS) this.#abort(unavailable(`no value moved for ${timeoutMs} ms`));
      else this.#scheduleWatchdog();
    });
  }

  async #cleanUp(): Promise<void> {
    const { engine, streams } = this.service.context;
    this.#cancelWatchdog();
    this.#parts?.feed?.stop();
    this.#notify();
    await this.#parts?.operations.close();
    // An engine that is out of reach now ends these leases and pins by their TTLs.
    await engine.dropOwner(this).catch(() => {});
    await this.#parts?.presence.settled;
    streams.delete(this);
  }
}
