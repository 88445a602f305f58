import { describe, expect, test } from "vitest";
import { startForTest } from "../support/processes.js";
import { check } from "./checker/check.js";
import { SAFEGUARDS } from "./safeguards.js";
import { FAULT_KINDS } from "./scenario.js";
import { simulate } from "./simulate.js";
import { transcriptOf } from "./transcript.js";

const SEEDS = 300;
const MAX_SEEDS_SEARCHED = 600;
/** Far more than an idle machine needs. */
const SLOW = { timeout: 600_000 };

const command = (...args) => startForTest(process.execPath, ["dist/test/simulation/main.js", ...args]).exited;

async function firstRun(matching, without) {
  for (let seed = 1; seed <= MAX_SEEDS_SEARCHED; seed++) {
    const run = await simulate(seed, without);
    if (matching(run)) return { seed, ...run };
  }
  throw new Error(`none of ${MAX_SEEDS_SEARCHED} seeds shows it`);
}

test(`${SEEDS} seeds keep G1 to G6, and meet every hard case`, SLOW, async () => {
  const { code, stdout, stderr } = await command("--seeds", String(SEEDS));
  expect(code, stdout + stderr).toBe(0);
  expect(stdout).toContain(`${SEEDS} of ${SEEDS} seeds passed`);
  const hardCases = [...stdout.matchAll(/^ +(\d+) (.+)$/gm)].map(([, times, name]) => ({ name, times: Number(times) }));
  expect(hardCases).not.toEqual([]);
  expect(hardCases.filter(({ times }) => times < 5)).toEqual([]);
});

test("every kind of fault is injected", SLOW, async () => {
  const missing = new Set(FAULT_KINDS);
  await firstRun(({ history }) => {
    for (const { kind } of history.faults) missing.delete(kind);
    return missing.size === 0;
  });
  expect([...missing]).toEqual([]);
});

test("a seed gives the same history whatever ran before it", SLOW, async () => {
  const transcripts = async (seeds) => {
    const bySeed = {};
    for (const seed of seeds) bySeed[seed] = transcriptOf(await simulate(seed));
    return bySeed;
  };
  const seeds = [1, 2, 3, 4, 5, 6, 7, 8];
  const first = await transcripts(seeds);
  await simulate(1, "reset");
  expect(await transcripts(seeds.toReversed())).toEqual(first);
  expect(new Set(Object.values(first)).size).toBe(seeds.length);
});

test("the command that a failure prints replays it in another process", SLOW, async () => {
  const run = await firstRun(({ violations }) => violations.length > 0, "reset");
  const failure = await command("--seeds", String(run.seed), "--without", "reset");
  expect(failure.code).toBe(1);
  const [, flags] = /replay it with: npm run simulate -- (.+)/.exec(failure.stdout);
  const replay = await command(...flags.split(" "));
  expect(replay.code).toBe(1);
  expect(replay.stdout).toContain(transcriptOf(run));
  expect(replay.stdout).toContain(run.violations[0].message);
});

test("a count that is not a whole number is refused", async () => {
  expect(await command("--seeds", "0")).toMatchObject({ code: 1, stderr: expect.stringContaining("whole number") });
});

describe("a removed safeguard is caught", SLOW, () => {
  const BREAKS = {
    fence: "G2",
    "late-tag-fence": "G2",
    "heartbeat-check": "G4",
    "heartbeat-timing": "G5",
    "heartbeat-order": "G5",
    "in-flight-check": "G5",
    "late-caller-check": "G5",
    reset: "G4",
    "trim-reset": "G4",
    "own-write-drop": "G3",
    "mirror-wait": "G5",
    "epoch-wait": "G5",
    renewal: "G1",
    "single-flight": "G6",
  };
  const breaks = (violations, wanted) => violations.some(({ guarantee }) => guarantee === wanted);

  test.each(Object.keys(SAFEGUARDS))("%s", async (safeguard) => {
    const { seed } = await firstRun(({ violations }) => breaks(violations, BREAKS[safeguard]), safeguard);
    expect((await simulate(seed)).violations).toEqual([]);
  });

  test.each(["fence", "renewal"])("%s, from the calls alone, as on real processes", async (safeguard) => {
    const fromOutside = ({ history }) => check({ ...history, transitions: undefined });
    const { seed } = await firstRun((run) => breaks(fromOutside(run), BREAKS[safeguard]), safeguard);
    expect(fromOutside(await simulate(seed))).toEqual([]);
  });
});
