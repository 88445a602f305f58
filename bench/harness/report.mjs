import { quantile } from "./load.mjs";

const median = (values) => quantile(values, 0.5);
const figure = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 3 });

function summaryOf(rounds) {
  const values = rounds.map(({ value }) => value);
  const latency = (field) => (rounds[0][field] === undefined ? undefined : median(rounds.map((round) => round[field])));
  return {
    median: median(values),
    min: Math.min(...values),
    max: Math.max(...values),
    p50Ms: latency("p50Ms"),
    p99Ms: latency("p99Ms"),
    rounds,
  };
}

/** A goal compares the median `of` one contender `to` another's, or to a number. */
export function summarise({ work, unit, goals }, roundsByName) {
  const contenders = Object.fromEntries([...roundsByName].map(([name, rounds]) => [name, summaryOf(rounds)]));
  const judged = goals.map((goal) => {
    const ratio = contenders[goal.of].median / (contenders[goal.to]?.median ?? goal.to);
    return { ...goal, ratio, met: ratio >= (goal.atLeast ?? 0) && ratio <= (goal.atMost ?? Number.POSITIVE_INFINITY) };
  });
  return { work, unit, contenders, goals: judged };
}

export function print(name, { work, unit, contenders, goals }) {
  console.log(`\n${name}: ${work}`);
  for (const [contender, { median, min, max, p50Ms, p99Ms }] of Object.entries(contenders)) {
    const spread = `(${figure(min)} to ${figure(max)})`;
    const latency = p50Ms === undefined ? "" : `p50 ${figure(p50Ms)} ms, p99 ${figure(p99Ms)} ms`;
    console.log(`  ${contender.padEnd(30)} ${figure(median).padStart(11)} ${unit} ${spread.padEnd(28)} ${latency}`);
  }
  for (const { of, to, ratio, atLeast, atMost, met } of goals) {
    const goal = atLeast === undefined ? `at most ${atMost}` : `at least ${atLeast}`;
    console.log(`  ${of} / ${to} = ${figure(ratio)}; goal ${goal}: ${met ? "met" : "MISSED"}`);
  }
}
