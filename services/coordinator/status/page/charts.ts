import { type Child, dot, html, note, svg, type Tone } from "./dom.js";
import { formatDuration } from "./format.js";

/** A chart is drawn one unit wide for each step and this many high, and then stretched to fit. */
const HEIGHT = 100;
const BAR_GAP = 0.2;

export interface Timeline {
  readonly stepMs: number;
  readonly maxSteps: number;
}

/** One value for each step so far, the newest last. NaN where there is none. */
export interface Series {
  readonly name: string;
  readonly tone: Tone;
  readonly values: readonly number[];
}

type Format = (value: number) => string;

/** The round number that the axis ends at. */
function ceilingOf(most: number): number {
  if (most <= 0) return 1;
  const power = 10 ** Math.floor(Math.log10(most));
  return power * ([1, 1.5, 2, 3, 4, 5, 6, 8].find((factor) => factor * power >= most) ?? 10);
}

function frame(timeline: Timeline, series: readonly Series[], top: string, format: Format, marks: Child[]): Child[] {
  const { stepMs, maxSteps } = timeline;
  const count = series[0]?.values.length ?? 0;
  const describe = (step: number): string =>
    series
      .map(({ name, values }) => `${name}: ${Number.isFinite(values[step]) ? format(values[step] as number) : "none"}`)
      .join(", ");
  const tooltips = Array.from({ length: count }, (_, step) =>
    svg("rect", { x: step, width: 1, height: HEIGHT }, svg("title", {}, describe(step))),
  );
  const span = formatDuration(stepMs * maxSteps);
  const plot = svg(
    "svg",
    {
      class: "plot",
      viewBox: `${count - maxSteps} 0 ${maxSteps} ${HEIGHT}`,
      preserveAspectRatio: "none",
      role: "img",
      "aria-label": `Chart of the last ${span}. Latest: ${describe(count - 1)}`,
    },
    svg("path", { d: [0, HEIGHT / 2, HEIGHT].map((y) => `M${count} ${y}h${-maxSteps}`).join("") }),
    ...marks,
    ...tooltips,
  );
  return [
    note(top),
    plot,
    html("p", "axis note", note(`${span} ago`), note("now")),
    html("p", "legend note", ...series.map(({ tone, name }) => dot(tone, name))),
  ];
}

/** The first series is at the bottom. */
export function stackedBars(timeline: Timeline, series: readonly Series[], format: Format): Child[] {
  const heights: number[] = [];
  const stacks = series.map(({ values }) =>
    values.map((value, step) => {
      heights[step] = (heights[step] ?? 0) + value;
      return { step, value, upTo: heights[step] };
    }),
  );
  const ceiling = ceilingOf(Math.max(0, ...heights));
  const scale = HEIGHT / ceiling;
  const groups = series.map(({ tone }, index) => {
    const bars = (stacks[index] ?? [])
      .filter(({ value }) => value > 0)
      .map(({ step, value, upTo }) =>
        svg("rect", { x: step + BAR_GAP, y: HEIGHT - upTo * scale, width: 1 - BAR_GAP, height: value * scale }),
      );
    return svg("g", { class: tone }, ...bars);
  });
  return frame(timeline, series, format(ceiling), format, groups);
}

/** For values from 0 to 1. The line breaks where there is none. */
export function shareLine(timeline: Timeline, series: Series, format: Format): Child[] {
  const runs: { from: number; to: number; points: string[] }[] = [];
  for (const [step, value] of series.values.entries()) {
    if (Number.isNaN(value)) continue;
    const y = HEIGHT * (1 - value);
    let run = runs.at(-1);
    if (run?.to !== step) {
      run = { from: step, to: step, points: [`${step} ${y}`] };
      runs.push(run);
    }
    run.to++;
    run.points.push(`${step + 1} ${y}`);
  }
  const line = runs.map(({ points }) => `M${points.join(" ")}`).join("");
  const area = runs.map(({ from, to, points }) => `M${from} ${HEIGHT} ${points.join(" ")} ${to} ${HEIGHT}z`).join("");
  const paths = [svg("path", { class: "area", d: area }), svg("path", { class: "line", d: line })];
  return frame(timeline, [series], format(1), format, [svg("g", { class: series.tone }, ...paths)]);
}

/** One bar of parts. It stands for `whole`, or for the parts' sum when that is more. */
export function meter(label: string, parts: readonly { tone: Tone; size: number }[], whole: number): SVGElement {
  const sum = parts.reduce((total, { size }) => total + size, 0);
  const scale = 100 / Math.max(1, whole, sum);
  let x = 0;
  const bars = parts.map(({ tone, size }) => {
    const bar = svg("rect", { class: tone, x, width: size * scale, height: 1 });
    x += size * scale;
    return bar;
  });
  const box = { viewBox: "0 0 100 1", preserveAspectRatio: "none" };
  return svg("svg", { class: "meter", ...box, role: "img", "aria-label": label }, ...bars);
}
