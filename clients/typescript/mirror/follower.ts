import { toMs } from "../../../proto/contract/duration.js";
import type { Selector } from "../../../proto/contract/selector-index.js";
import type { Hello, WatchResponse, Welcome } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type { ResetReason } from "../api.js";
import { Emitter } from "../emitter.js";
import type { Settings } from "../settings.js";
import { resetReasonOf, selectorOf } from "./log-events.js";
import type { Mirror } from "./mirror.js";

/** For the client's other parts. Each is emitted once the mirror has dealt with it. */
export interface LogNotices {
  /** An invalidation, an overwrite or a changed fingerprint. */
  invalidation: { selector: Selector; revision: number };
  reset: { reason: ResetReason };
  /** Whenever the coordinator states the mark, changed or not. */
  shredMark: { mark: string };
  /** No copy of the entries may remain, as after a shred. */
  wiped: undefined;
}

/** Keeps the mirror in step with the namespace's log, across streams. */
export class Follower {
  readonly notices = new Emitter<LogNotices>(["invalidation", "reset", "shredMark", "wiped"]);
  readonly mirror: Mirror;
  /** Of the last event applied. Empty: none yet. */
  cursor = "";
  /** Undefined until a coordinator or a saved mirror has said. */
  shredMark: string | undefined;
  /** The latest Welcome, with the namespace as the coordinator resolved it. */
  welcome: Welcome | undefined;
  /** When the last heartbeat that was answered had been sent, on the client's clock. */
  lastContactMs: number | undefined;
  readonly #settings: Settings;
  readonly #mirrorId: string;

  constructor(settings: Settings, mirror: Mirror, random: () => number) {
    this.#settings = settings;
    this.mirror = mirror;
    const randomWord = (): string => Math.floor(random() * 2 ** 32).toString(36);
    this.#mirrorId = settings.mirrorBytes > 0 ? Array.from({ length: 4 }, randomWord).join("-") : "";
  }

  get hasMirror(): boolean {
    return this.#mirrorId !== "";
  }

  hello(): Hello {
    const { namespace, followsLog } = this.#settings;
    return {
      $typeName: "oncecache.v1.Hello",
      namespace,
      watch: followsLog,
      cursor: this.cursor,
      mirrorId: this.#mirrorId,
    };
  }

  welcomed(welcome: Welcome, batchesSent: number): void {
    this.welcome = welcome;
    this.#learnShredMark(welcome.shredMark, batchesSent);
  }

  apply(response: WatchResponse, batchesSent: number): void {
    const { event } = response;
    const revision = Number(response.revision);
    if (event.case === "invalidation") {
      this.#invalidate(selectorOf(event.value), revision);
      if (event.value.shredMark !== "") this.#learnShredMark(event.value.shredMark, batchesSent);
    } else if (event.case === "fingerprint") {
      this.#invalidate({ kind: "subject", value: event.value.subject }, revision);
    } else if (event.case !== "progress") {
      this.mirror.reset(batchesSent);
      if (event.case === "reset") this.#learnShredMark(event.value.shredMark, batchesSent);
      this.notices.emit("reset", { reason: resetReasonOf(response) });
    }
    this.cursor = response.cursor;
  }

  /** Timed from the sending: the answer may have spent any time on its way, or in the buffer of a stopped process. */
  heartbeatAnswered(sentAtMs: number): void {
    this.lastContactMs = sentAtMs;
    this.mirror.trustUntil(sentAtMs + toMs(this.welcome?.stalenessBound));
  }

  /** The coordinator turned this client away, so it has no right to what it read before. */
  refused(batchesSent: number): void {
    this.mirror.reset(batchesSent);
    this.cursor = "";
  }

  wipe(batchesSent: number): void {
    this.mirror.reset(batchesSent);
    this.notices.emit("wiped", undefined);
  }

  #invalidate(selector: Selector, revision: number): void {
    this.mirror.applyEvent(selector, revision);
    this.notices.emit("invalidation", { selector, revision });
  }

  #learnShredMark(mark: string, batchesSent: number): void {
    const changed = this.shredMark !== undefined && this.shredMark !== mark;
    this.shredMark = mark;
    if (changed) this.wipe(batchesSent);
    this.notices.emit("shredMark", { mark });
  }
}
