import { MAX_REPORTED_KEYS } from "../../../../proto/contract/framing.js";
import type { HeartbeatAnswer, MirrorReport } from "../../../../proto/gen/oncecache/v1/cache_pb.js";
import type { Position } from "../../core/commands.js";
import { invalid, overLimit, unavailable } from "../../core/error.js";
import type { ServiceContext } from "../context.js";
import { Cursors } from "../cursor.js";
import type { LogFeed } from "../log-feed.js";

interface Beat {
  readonly id: number;
  /** The end of the log when the engine recorded the heartbeat. */
  readonly head: Position;
}

export interface PresenceListener {
  onAnswer(): void;
  onError(error: unknown): void;
}

/**
 * One stream's heartbeats, acknowledgements and mirror reports. They go to the engine one call at a time, and what
 * arrives meanwhile replaces or joins what is waiting, so a client cannot queue them up.
 */
export class Presence {
  readonly #cursors: Cursors;
  #heartbeat = 0;
  #acknowledged: Position | undefined;
  #touched: string[] = [];
  #leaving = false;
  #left = false;
  #working: Promise<void> | undefined;
  /** Only the oldest and the newest: the first so that a busy log cannot starve them all. */
  #beats: Beat[] = [];
  #epoch: string | undefined;

  constructor(
    private readonly context: ServiceContext,
    private readonly namespace: string,
    private readonly mirrorId: string,
    private readonly feed: LogFeed | undefined,
    private readonly listener: PresenceListener,
  ) {
    this.#cursors = new Cursors(namespace);
  }

  /** Resolves when the engine has been told everything so far. */
  get settled(): Promise<void> | undefined {
    return this.#working;
  }

  get ready(): boolean {
    return this.#beats.some((beat) => this.#covered(beat));
  }

  /** Without a feed, revisions are comparable only within the epoch that the stream began in. */
  startIn(epoch: string): void {
    this.#epoch = epoch;
  }

  heartbeat(id: number): void {
    this.#heartbeat = id;
    this.#work();
  }

  acknowledge(cursor: string): void {
    const position = this.#cursors.read(cursor);
    if (typeof position === "string" || this.mirrorId === "") return;
    this.#acknowledged = position;
    this.#work();
  }

  report({ keys, hits, savedMs }: MirrorReport): void {
    if (keys.length > MAX_REPORTED_KEYS) throw overLimit("report.keys", keys.length, MAX_REPORTED_KEYS, "items");
    if (!(savedMs >= 0 && savedMs <= Number.MAX_SAFE_INTEGER)) throw invalid("report.savedMs", "is out of range");
    const counters = this.context.activity.of(this.namespace);
    counters.mirrorHits += hits;
    counters.savedMs += savedMs;
    const possible = keys.filter((key) => key.length <= this.context.rules.limits.maxKeyBytes);
    // Recency is a hint: when the engine cannot keep up, the oldest reports are dropped.
    this.#touched = this.#touched.concat(possible).slice(-4 * MAX_REPORTED_KEYS);
    this.#work();
  }

  goodbye(): void {
    this.#leaving = this.mirrorId !== "";
    this.#work();
  }

  /** The newest heartbeat whose events have all been taken from the feed. */
  take(): HeartbeatAnswer | undefined {
    if (this.#beats.length === 0) return undefined;
    const index = this.#beats.findLastIndex((beat) => this.#covered(beat));
    const beat = this.#beats.splice(0, index + 1).at(-1);
    return beat && { $typeName: "oncecache.v1.HeartbeatAnswer", id: beat.id, revision: BigInt(beat.head.revision) };
  }

  #covered({ head }: Beat): boolean {
    if (this.feed !== undefined) return this.feed.covers(head);
    return head.epoch === this.#epoch;
  }

  #work(): void {
    // Begun a turn later, so that one message's heartbeat comes before its acknowledgement: the engine ignores
    // acknowledgements from mirrors it has not met.
    this.#working ??= Promise.resolve()
      .then(() => this.#tellEngine())
      .catch((error) => this.listener.onError(error));
  }

  async #tellEngine(): Promise<void> {
    const { engine } = this.context;
    const { namespace, mirrorId } = this;
    while (this.#heartbeat !== 0 || this.#acknowledged !== undefined || this.#touched.length > 0 || this.#leaving) {
      const [id, acknowledged, touched, leaving] = [this.#heartbeat, this.#acknowledged, this.#touched, this.#leaving];
      [this.#heartbeat, this.#acknowledged, this.#touched, this.#leaving] = [0, undefined, [], false];
      if (id !== 0 && !this.#left) this.#record({ id, head: await engine.heartbeat(namespace, mirrorId) });
      if (acknowledged !== undefined) await engine.acknowledge(namespace, mirrorId, acknowledged);
      if (touched.length > 0) await engine.touch(namespace, touched);
      if (leaving) await engine.forgetMirror(namespace, mirrorId);
      this.#left ||= leaving;
    }
    this.#working = undefined;
  }

  #record(beat: Beat): void {
    if (this.#epoch !== undefined && beat.head.epoch !== this.#epoch) throw unavailable("the epoch changed; reconnect");
    this.#beats = [...this.#beats.slice(0, 1), beat];
    // Reading again also makes up for a notification that the engine lost.
    if (this.feed?.covers(beat.head) === false) this.feed.wake();
    this.listener.onAnswer();
  }
}
