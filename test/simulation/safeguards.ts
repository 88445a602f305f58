// Ways to break the product on purpose, from outside, so that the simulation can show that it would notice.
import { Heartbeats } from "../../clients/typescript/exchange/heartbeats.js";
import { Audience } from "../../clients/typescript/flights/audience.js";
import { Flight } from "../../clients/typescript/flights/flight.js";
import { Follower } from "../../clients/typescript/mirror/follower.js";
import { History } from "../../clients/typescript/mirror/history.js";
import { Mirror } from "../../clients/typescript/mirror/mirror.js";
import { ResetReason } from "../../proto/gen/oncecache/v1/cache_pb.js";
import { EventLog } from "../../services/coordinator/core/event-log.js";
import { Leases } from "../../services/coordinator/core/leases.js";
import { Mirrors } from "../../services/coordinator/core/mirrors.js";
import { Writes } from "../../services/coordinator/core/writes.js";
import { LogFeed } from "../../services/coordinator/service/log-feed.js";
import { override } from "./override.js";

const nothing = (): void => {};

function timeHeartbeatsFromTheAnswer(): (() => void)[] {
  const clocks = new WeakMap<Heartbeats, { now(): number }>();
  return [
    override(Heartbeats.prototype, "take", function (real, clock) {
      clocks.set(this, clock);
      return real(clock);
    }),
    override(Heartbeats.prototype, "answered", function (real, id) {
      return real(id).map((heartbeat) => ({ ...heartbeat, sentAtMs: clocks.get(this)?.now() ?? heartbeat.sentAtMs }));
    }),
  ];
}

/** Each removes one safeguard, and returns the ways to put it back. */
export const SAFEGUARDS = {
  fence: () => [override(Writes.prototype, "fence", nothing)],
  "late-tag-fence": () => [override(EventLog.prototype, "provesUntouched", () => true)],
  "heartbeat-check": () => [override(Mirror.prototype, "isTrusted", () => true)],
  "heartbeat-timing": timeHeartbeatsFromTheAnswer,
  "heartbeat-order": () => [override(LogFeed.prototype, "covers", () => true)],
  "in-flight-check": () => [override(History.prototype, "event", nothing)],
  "late-caller-check": () => [override(Audience.prototype, "isFreshForLateCallers", async () => true)],
  reset: () => [override(Mirror.prototype, "reset", nothing)],
  "trim-reset": () => [
    override(Follower.prototype, "apply", function (real, response, batchesSent) {
      const { event, cursor } = response;
      if (event.case === "reset" && event.value.reason === ResetReason.TRIMMED) this.cursor = cursor;
      else real(response, batchesSent);
    }),
  ],
  "own-write-drop": () => [override(Mirror.prototype, "applyOwnWrite", nothing)],
  "mirror-wait": () => [
    override(Mirrors.prototype, "await", (real, _, notBeforeMs, done) => real(0, notBeforeMs, done)),
  ],
  "epoch-wait": () => [override(Mirrors.prototype, "await", (real, revision, _, done) => real(revision, 0, done))],
  renewal: () => [override(Leases.prototype, "renew", (_, claim) => claim.computation.live === claim)],
  "single-flight": () => [override(Flight.prototype, "accepts", () => false)],
} satisfies Record<string, () => (() => void)[]>;

export type Safeguard = keyof typeof SAFEGUARDS;
