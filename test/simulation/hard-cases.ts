import type { CacheStats } from "../../clients/typescript/api.js";
import { Audience } from "../../clients/typescript/flights/audience.js";
import { Follower } from "../../clients/typescript/mirror/follower.js";
import { History as MirrorHistory } from "../../clients/typescript/mirror/history.js";
import { Mirror } from "../../clients/typescript/mirror/mirror.js";
import { ResetReason } from "../../proto/gen/oncecache/v1/cache_pb.js";
import { Activity } from "../../services/coordinator/service/activity.js";
import type { History } from "./checker/history.js";
import { NEVER, writesOf } from "./checker/relations.js";
import { override } from "./override.js";

const NAMES = [
  "mirror hits",
  "mirrored values withheld past the bound",
  "answers outdated in flight",
  "late callers sent to ask again",
  "reconnections with a warm mirror",
  "warm mirrors reset by trimming",
  "warm mirrors reset by a new epoch",
  "watchers reset",
  "publishes fenced",
  "publishes accepted after the stream was lost",
  "leases taken over",
  "barriers passed while a mirror was out of reach",
  "computations without a coordinator",
  "stale values served on request",
] as const;
type Name = (typeof NAMES)[number];

const OUT_OF_REACH = ["cut", "partition", "partition-up", "partition-down", "pause"];

/** How often the situations came up that the safeguards exist for. A run that meets none of them proves nothing. */
export class HardCases {
  readonly counts = new Map<Name, number>(NAMES.map((name) => [name, 0]));

  add(other: HardCases): void {
    for (const [name, times] of other.counts) this.#count(name, times);
  }

  /** Counts those that leave no trace in the history, and changes nothing. Returns the ways to stop. */
  listen(): (() => void)[] {
    const count = (name: Name, happened: boolean): void => this.#count(name, Number(happened));
    let trusted = true;
    return [
      override(Mirror.prototype, "isTrusted", (real, nowMs) => {
        trusted = real(nowMs);
        return trusted;
      }),
      override(Mirror.prototype, "hit", (real, key, wanted) => {
        // Stays so unless the mirror has the key, and so asks whether it may serve.
        trusted = true;
        const entry = real(key, wanted);
        count("mirrored values withheld past the bound", !trusted);
        return entry;
      }),
      override(MirrorHistory.prototype, "isCurrent", (real, value) => {
        const current = real(value);
        count("answers outdated in flight", !current);
        return current;
      }),
      override(Audience.prototype, "isFreshForLateCallers", (real, reading, sent) => {
        const answer = real(reading, sent);
        void answer.then((fresh) => count("late callers sent to ask again", !fresh));
        return answer;
      }),
      override(Follower.prototype, "welcomed", function (real, ...parameters) {
        count("reconnections with a warm mirror", this.mirror.entries.count > 0);
        real(...parameters);
      }),
      override(Follower.prototype, "apply", function (real, response, batchesSent) {
        const { event } = response;
        if (event.case === "reset" && this.mirror.entries.count > 0) {
          count("warm mirrors reset by trimming", event.value.reason === ResetReason.TRIMMED);
          count("warm mirrors reset by a new epoch", event.value.reason === ResetReason.EPOCH_CHANGED);
        }
        real(response, batchesSent);
      }),
      override(Activity.prototype, "takenOver", (real, address) => {
        count("leases taken over", true);
        real(address);
      }),
    ];
  }

  /** Counts the rest, from a finished run. */
  read(history: History, clients: readonly CacheStats[]): void {
    const { transitions = [], watchSteps = [], computations, faults, withoutMirror = [] } = history;
    for (const { mirrorHits, staleServed } of clients) {
      this.#count("mirror hits", mirrorHits);
      this.#count("stale values served on request", staleServed);
    }
    const dropped = new Set<string>();
    for (const transition of transitions) {
      if (transition.step === "dropped") dropped.add(transition.token);
      if (transition.step !== "published") continue;
      if (!transition.shared) this.#count("publishes fenced", 1);
      else if (dropped.has(transition.token)) this.#count("publishes accepted after the stream was lost", 1);
    }
    const absences = faults.filter(
      ({ kind, process = "" }) => OUT_OF_REACH.includes(kind) && !withoutMirror.includes(process),
    );
    const barriers = writesOf(history).filter(
      ({ call, barrier, confirmedMs }) =>
        barrier && absences.some(({ startMs, endMs = NEVER }) => startMs < call.startMs && confirmedMs < endMs),
    );
    this.#count("barriers passed while a mirror was out of reach", barriers.length);
    this.#count("watchers reset", watchSteps.filter(({ type }) => type === "reset").length);
    this.#count(
      "computations without a coordinator",
      computations.filter(({ source }) => source === "degraded").length,
    );
  }

  #count(name: Name, times: number): void {
    this.counts.set(name, (this.counts.get(name) ?? 0) + times);
  }
}
