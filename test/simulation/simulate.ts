import { Ambushes } from "./ambushes.js";
import { check } from "./checker/check.js";
import type { History, Violation } from "./checker/history.js";
import { scheduleFaults } from "./faults.js";
import { HardCases } from "./hard-cases.js";
import { override } from "./override.js";
import { SAFEGUARDS, type Safeguard } from "./safeguards.js";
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
  readonly hardCases: HardCases;
}

const WALL_CLOCK_START_MS = Date.UTC(2026, 0, 1);
/** After the last fault, every call has to end and every client has to reconnect within this time. */
const RECOVERY_MS = 600_000;
/** A get may wait for a connection, and is sent up to five times, each with its own wait and its own silence. */
const LONGEST_GET_MS = 11 * MAX_TIMEOUT_MS;

async function play(world: World): Promise<void> {
  const { scenario, scheduler } = world;
  world.startServer();
  for (const options of scenario.clients) world.startMember(options);
  new Workload(world).schedule();
  const ambushes = new Ambushes(world);
  ambushes.scheduleRaces();
  scheduleFaults(world, ambushes);
  await scheduler.run(scenario.durationMs + 4 * scenario.slowestLinkMs);
  const connected = (): boolean => world.members.every(({ recorder }) => recorder.cache.stats().connected);
  await scheduler.run(scheduler.nowMs + RECOVERY_MS, () => !world.everyMember.some(({ busy }) => busy) && connected());
  if (!connected()) throw new Error("a client never reconnected");
  const [logged] = world.servers.flatMap(({ errorLines }) => errorLines);
  if (logged !== undefined) throw new Error(`the coordinator logged an error: ${logged}`);
}

/** Runs one seed and checks its history. It overrides methods of shared classes, so runs must not overlap. */
export async function simulate(seed: number, without?: Safeguard): Promise<Run> {
  const world = new World(seed);
  const { scenario, scheduler, everyMember } = world;
  const hardCases = new HardCases();
  const restores = [
    ...(without === undefined ? [] : SAFEGUARDS[without]()),
    ...hardCases.listen(),
    override(Date, "now", () => WALL_CLOCK_START_MS + Math.floor(scheduler.nowMs + world.wallOffsetMs)),
    ...recordTransitions(world.history.transitions, scheduler.stamp),
  ];
  try {
    await play(world);
  } finally {
    for (const restore of restores.reverse()) restore();
  }
  const namesOf = (matching: (member: Member) => boolean): string[] =>
    everyMember.filter(matching).map(({ name }) => name);
  const history: History = {
    ...world.history,
    stalenessBoundMs: scenario.rules.stalenessBoundMs,
    withoutMirror: namesOf(({ options }) => options.mirror === false),
    servingStale: namesOf(({ options }) => options.offline === "serve-stale"),
    longestGetMs: LONGEST_GET_MS,
  };
  hardCases.read(
    history,
    everyMember.map(({ recorder }) => recorder.cache.stats()),
  );
  return { scenario, history, violations: check(history), simulatedMs: scheduler.nowMs, hardCases };
}
