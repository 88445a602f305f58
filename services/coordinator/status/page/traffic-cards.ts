import type { Report, Step, Traffic } from "../report.js";
import { type Series, shareLine, stackedBars } from "./charts.js";
import { fill, note, type Tone } from "./dom.js";
import { formatDuration, formatRate, formatShare, plural } from "./format.js";

const hitsOf = ({ mirrorHits, hits, joined }: Traffic): number => mirrorHits + hits + joined;
export const readsOf = (traffic: Traffic): number => hitsOf(traffic) + traffic.misses;

export function showTraffic(report: Report): void {
  const { total, steps, stepMs } = report;
  const sum = (read: (step: Step) => number): number => steps.reduce((all, step) => all + read(step), 0);
  const rateOf = (name: string, tone: Tone, field: keyof Traffic, factor: number): Series => ({
    name,
    tone,
    values: steps.map((step) => (step[field] * factor) / step.spanMs),
  });
  const lately = steps.length === 0 ? "so far" : `in the last ${formatDuration(steps.length * stepMs)}`;

  fill("saved", formatDuration(total.savedMs), note(`since the start, against ${formatDuration(total.spentMs)} spent`));
  const time = [rateOf("spent", "amber", "spentMs", 1), rateOf("saved", "green", "savedMs", 1)];
  fill("saved-chart", ...stackedBars(report, time, (seconds) => `${formatRate(seconds)} s of compute a second`));

  const [hits, reads] = steps.length === 0 ? [hitsOf(total), readsOf(total)] : [sum(hitsOf), sum(readsOf)];
  if (reads === 0) fill("hit-rate", "–", note(`no reads ${lately}`));
  else fill("hit-rate", formatShare(hits / reads), note(`of ${plural(reads, "read")} ${lately}`));
  const values = steps.map((step) => hitsOf(step) / readsOf(step));
  fill(
    "hit-rate-chart",
    ...shareLine(report, { name: "answered without computing", tone: "green", values }, formatShare),
  );

  const last = steps.at(-1);
  fill("traffic", last ? formatRate((readsOf(last) * 1000) / last.spanMs) : "–", note("reads a second"));
  const outcomes = [
    rateOf("miss", "amber", "misses", 1000),
    rateOf("joined", "violet", "joined", 1000),
    rateOf("hit", "blue", "hits", 1000),
    rateOf("mirror hit", "green", "mirrorHits", 1000),
  ];
  fill("traffic-chart", ...stackedBars(report, outcomes, (rate) => `${formatRate(rate)} a second`));
}
