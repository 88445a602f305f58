import { type Clock, systemClock } from "../../../../proto/contract/clock.js";
import type { State } from "../../../../proto/gen/oncecache/v1/cache_pb.js";
import { CacheCore } from "../../core/cache-core.js";
import type * as Commands from "../../core/commands.js";
import { cancelled, shuttingDown } from "../../core/error.js";
import type { EngineObserver } from "../../core/observer.js";
import type { Rules } from "../../core/rules.js";
import type { Engine } from "../engine.js";
import type { Interrupt } from "../interrupt.js";
import { randomToken } from "../random-token.js";
import { ShredMarks } from "./shred-marks.js";

/** Expiries and timeouts handled in one turn, so that a million at once do not stall requests. */
const DEADLINES_PER_TICK = 2000;

export interface MemoryEngineOptions {
  readonly rules: Rules;
  readonly observer: EngineObserver;
  readonly clock?: Clock;
  readonly token?: () => string;
  readonly shredMarks?: ShredMarks;
}

/** Drives the core in this process: it adds the promises and the one timer. Every start is a new epoch. */
export class MemoryEngine implements Engine {
  readonly name = "memory";
  ready = true;
  readonly #core: CacheCore;
  readonly #clock: Clock;
  readonly #token: () => string;
  readonly #shredMarks: ShredMarks;
  /** Until then, a mirror that trusts an earlier process may still be serving. */
  readonly #strangersGoneAtMs: number;
  readonly #barriers = new Set<(error: Error) => void>();
  #timerDueMs = Number.POSITIVE_INFINITY;
  #cancelTimer: (() => void) | undefined;

  constructor({ rules, observer, clock = systemClock, token = randomToken, shredMarks }: MemoryEngineOptions) {
    this.#core = new CacheCore({ rules, observer, token, now: () => Math.floor(clock.now()) });
    this.#clock = clock;
    this.#token = token;
    this.#shredMarks = shredMarks ?? new ShredMarks();
    this.#strangersGoneAtMs = Math.ceil(clock.now()) + rules.stalenessBoundMs;
  }

  acquire(command: Commands.AcquireCommand, interrupt: Interrupt): Promise<Commands.AcquireResult> {
    return new Promise((resolve, reject) => {
      if (interrupt.raised) throw cancelled();
      const waiter = this.#open.acquire(command, { resolve, reject });
      interrupt.onRaise = () => this.#core.cancel(waiter, cancelled());
      this.#timed(undefined);
    });
  }

  async publish(command: Commands.PublishCommand): Promise<Commands.PublishResult> {
    return this.#timed(this.#open.publish(command));
  }

  async release(command: Commands.ReleaseCommand): Promise<State> {
    return this.#open.release(command);
  }

  async renew(command: Commands.LeaseCommand): Promise<boolean> {
    return this.#timed(this.#open.renew(command));
  }

  async fail(command: Commands.FailCommand): Promise<boolean> {
    const { verdict } = command;
    const kept = typeof verdict === "object" ? { ...verdict, data: new Uint8Array(verdict.data) } : verdict;
    return this.#timed(this.#open.fail({ ...command, verdict: kept }));
  }

  async get(command: Commands.GetCommand): Promise<Commands.GetResult> {
    return this.#open.get(command);
  }

  async set(command: Commands.SetCommand): Promise<Commands.SetResult> {
    return this.#timed(this.#open.set(command));
  }

  async inspect(address: Commands.Address): Promise<Commands.EntryFacts | undefined> {
    return this.#open.inspect(address);
  }

  async invalidate(command: Commands.InvalidateCommand): Promise<Commands.InvalidateResult> {
    return this.#timed(this.#open.invalidate(command));
  }

  async setFingerprint(command: Commands.FingerprintCommand): Promise<Commands.FingerprintResult> {
    return this.#timed(this.#open.setFingerprint(command));
  }

  async getFingerprint(namespace: string, subject: string): Promise<string> {
    return this.#open.spaces.find(namespace)?.fingerprintOf(subject) ?? "";
  }

  async touch(namespace: string, keys: readonly string[]): Promise<void> {
    this.#open.touch(namespace, keys);
  }

  async dropOwner(owner: Commands.Owner): Promise<void> {
    this.#timed(this.#core.dropOwner(owner));
  }

  async readLog(namespace: string, after: Commands.Position | undefined, limit: number): Promise<Commands.LogPage> {
    const { log } = this.#open.spaces.open(namespace);
    const reset = after && log.gapAfter(after);
    const events = after === undefined || reset !== undefined ? [] : log.read(after.revision, limit);
    return { head: log.head, events, reset, shredMark: this.#shredMarks.get(namespace) };
  }

  followLog(namespace: string, wake: () => void): () => void {
    const { followers } = this.#open.spaces.open(namespace);
    followers.add(wake);
    return () => followers.delete(wake);
  }

  async heartbeat(namespace: string, mirrorId: string): Promise<Commands.Position> {
    const { log, mirrors } = this.#open.spaces.open(namespace);
    if (mirrorId !== "") mirrors.heartbeat(mirrorId);
    return this.#timed(log.head);
  }

  async acknowledge(namespace: string, mirrorId: string, { epoch, revision }: Commands.Position): Promise<void> {
    const space = this.#open.spaces.find(namespace);
    if (space?.log.epoch !== epoch || revision > space.log.revision) return;
    this.#timed(space.mirrors.acknowledge(mirrorId, revision));
  }

  async forgetMirror(namespace: string, mirrorId: string): Promise<void> {
    this.#timed(this.#open.spaces.find(namespace)?.mirrors.forget(mirrorId));
  }

  async awaitMirrors(namespace: string, position: Commands.Position, interrupt: Interrupt): Promise<void> {
    if (interrupt.raised) throw cancelled();
    const { log, mirrors } = this.#open.spaces.open(namespace);
    // The namespace was idle and has been made anew since: whoever acknowledges anything has been reset.
    const revision = position.epoch === log.epoch ? position.revision : 0;
    let stopWaiting = (): void => {};
    let abort = (_error: Error): void => {};
    try {
      await new Promise<void>((resolve, reject) => {
        abort = reject;
        this.#barriers.add(abort);
        interrupt.onRaise = () => reject(cancelled());
        stopWaiting = this.#timed(mirrors.await(revision, this.#strangersGoneAtMs, resolve));
      });
    } finally {
      this.#barriers.delete(abort);
      stopWaiting();
    }
  }

  async listKeys(namespace: string, prefix: string, after: string, limit: number): Promise<Commands.KeyPage> {
    return this.#open.listKeys(namespace, prefix, after, limit);
  }

  async listComputations(namespace: string, limit: number): Promise<Commands.EntryFacts[]> {
    return this.#open.listComputations(namespace, limit);
  }

  async usage(): Promise<Commands.NamespaceUsage[]> {
    return this.#open.usage();
  }

  async shred(namespace: string): Promise<{ removed: number; mark: string }> {
    const mark = this.#token();
    await this.#shredMarks.set(namespace, mark);
    return { removed: this.#timed(this.#open.shred(namespace, mark)), mark };
  }

  setQuotas(quotas: ReadonlyMap<string, Commands.Quota>): void {
    this.#core.spaces.setQuotas(quotas);
  }

  async close(): Promise<void> {
    this.ready = false;
    this.#cancelTimer?.();
    this.#core.cancelAll(shuttingDown());
    for (const abort of this.#barriers) abort(shuttingDown());
  }

  get #open(): CacheCore {
    if (!this.ready) throw shuttingDown();
    return this.#core;
  }

  /** Passes a result through, first bringing the timer forward if the call set an earlier deadline. */
  #timed<Result>(result: Result): Result {
    const dueMs = this.#core.nextDueMs;
    if (dueMs < this.#timerDueMs && this.ready) {
      this.#cancelTimer?.();
      this.#timerDueMs = dueMs;
      // After the pending I/O: when this process was stalled, renewals that came in time are waiting there.
      this.#cancelTimer = this.#clock.after(dueMs - this.#clock.now(), () => this.#clock.soon(() => this.#tick()));
    }
    return result;
  }

  #tick(): void {
    this.#timerDueMs = Number.POSITIVE_INFINITY;
    if (this.ready) this.#timed(this.#core.tick(DEADLINES_PER_TICK));
  }
}
