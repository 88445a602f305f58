import { setImmediate as nextTurn } from "node:timers/promises";
import { Command, InvalidArgumentError, Option } from "commander";
import { describeViolation } from "./checker/check.js";
import { HardCases } from "./hard-cases.js";
import { SAFEGUARDS, type Safeguard } from "./safeguards.js";
import { simulate } from "./simulate.js";
import { transcriptOf } from "./transcript.js";

function wholeNumber(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError("It must be a whole number from 1 to 999999999.");
  return Number(text);
}

const replay = new Option("--seed <seed>", "replay one seed and print its history");
const flags = new Command("simulate")
  .description("Run the coordinator and its clients through seeded faults, and check G1 to G6.")
  .option("--seeds <count>", "how many seeds to run", wholeNumber, 500)
  .option("--from <seed>", "the first of them", wholeNumber, 1)
  .addOption(replay.argParser(wholeNumber).conflicts(["seeds", "from"]))
  .addOption(new Option("--without <safeguard>", "remove one, to see it caught").choices(Object.keys(SAFEGUARDS)))
  .parse()
  .opts<{ seeds: number; from: number; seed?: number; without?: Safeguard }>();

const [first, count] = flags.seed === undefined ? [flags.from, flags.seeds] : [flags.seed, 1];
const totals = { calls: 0, computations: 0, faults: 0, "simulated seconds": 0 };
const hardCases = new HardCases();
const startedAtMs = performance.now();
const failed = new Set<number>();
let seed = first;

function fail(reason: string): void {
  failed.add(seed);
  const removal = flags.without === undefined ? "" : ` --without ${flags.without}`;
  console.log(`seed ${seed} failed; replay it with: npm run simulate -- --seed ${seed}${removal}\n${reason}`);
}
const failWith = (error: unknown): void => fail(error instanceof Error ? String(error.stack) : String(error));
process.on("unhandledRejection", failWith).on("uncaughtException", failWith);

for (; seed < first + count; seed++) {
  try {
    const run = await simulate(seed, flags.without);
    const { history, violations } = run;
    if (flags.seed !== undefined) console.log(transcriptOf(run));
    const shown = flags.seed === undefined ? violations.slice(0, 1) : violations;
    if (shown.length > 0) fail(shown.map(describeViolation).join("\n"));
    totals.calls += history.calls.length;
    totals.computations += history.computations.length;
    totals.faults += history.faults.filter(({ kind }) => kind !== "stall").length;
    hardCases.add(run.hardCases);
    totals["simulated seconds"] += run.simulatedMs / 1000;
  } catch (error) {
    failWith(error);
  }
  await nextTurn();
}

for (const [name, times] of hardCases.counts) console.log(`${String(times).padStart(8)} ${name}`);
const seen = Object.entries(totals).map(([name, total]) => `${Math.round(total)} ${name}`);
const tookSeconds = ((performance.now() - startedAtMs) / 1000).toFixed(1);
console.log(`${count - failed.size} of ${count} seeds passed in ${tookSeconds} s: ${seen.join(", ")}`);
process.exitCode = failed.size > 0 ? 1 : 0;
