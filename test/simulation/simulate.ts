import { check } from "./checker/check.js";
import type { History, Violation } from "./checker/history.js";
import { scheduleFaults } from "./faults.js";
import { override } from "./override.js";
import { MAX_TIMEOUT_MS, type Scenario } from "./scenario.js";
import { recordTransitions } from "./transitions.js";
import { Workload } from "./workload.js";
import type { Member } from "./world/member.js";
import { World } from "./world/world.js";

export interface Run {
  readonly scenario: Scenario;
  readonly history: History;
  readonly violations: readonly Violation[];
  readonly simulatedMs: number;
  readonly mirrorHits: number;
  readonly resets: number;
}

const WALL_CLOCK_START_MS = Date.UTC(2026, 0, 1);
/** After the last fault, every call has to end and every client has to reconnect within this time. */
const RECOVERY_MS = 600_000;
/** A get may wait for a connection, and is sent up to five times, each with its own wait and its own silence. */
const LONGEST_GET_MS = 11 * MAX_TIMEOUT_MS;

async function play(world: World): Promise<void> {
  const { scenario, scheduler } = world;
  const workload = new Workload(world);
  world.startServer();
  for (const options of scenario.clients) world.startMember(options);
  workload.schedule();
  scheduleFaults(world);
  await scheduler.run(scenario.durationMs + 4 * scenario.slowestLinkMs);
  const connected = (): boolean => world.members.every(({ recorder }) => recorder.cache.stats().connected);
  await scheduler.run(scheduler.nowMs + RECOVERY_MS, () => workload.finished && connected());
  if (!connected()) throw new Error("a client never reconnected");
  const [logged] = world.servers.flatMap(({ errorLines }) => errorLines);
  if (logged !== undefined) throw new Error(`the coordinator logged an error: ${logged}`);
}

/** Runs one seed and checks its history. It overrides methods of shared classes, so runs must not overlap. */
export async function simulate(seed: number): Promise<Run> {
  const world = new World(seed);
  const { scenario, scheduler, everyMember } = world;
  const restores = [
    override(Date, "now", () => WALL_CLOCK_START_MS + Math.floor(scheduler.nowMs + world.wallOffsetMs)),
    ...recordTransitions(world.history.transitions, scheduler.stamp),
  ];
  try {
    await play(world);
  } finally {
    for (const restore of restores) restore();
  }
  const namesOf = (matching: (member: Member) => boolean): string[] =>
    everyMember.filter(matching).map(({ name }) => name);
  const total = (count: "mirrorHits" | "resets"): number =>
    everyMember.reduce((sum, { recorder }) => sum + recorder.cache.stats()[count], 0);
  const history: History = {
    ...world.history,
    stalenessBoundMs: scenario.rules.stalenessBoundMs,
    withoutMirror: namesOf(({ options }) => options.mirror === false),
    servingStale: namesOf(({ options }) => options.offline === "serve-stale"),
    longestGetMs: LONGEST_GET_MS,
  };
  const counts = { simulatedMs: scheduler.nowMs, mirrorHits: total("mirrorHits"), resets: total("resets") };
  return { scenario, history, violations: check(history), ...counts };
}
