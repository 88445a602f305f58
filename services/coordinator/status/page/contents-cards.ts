import type { Contents, FeedEvent, Report } from "../report.js";
import { meter } from "./charts.js";
import { type Child, code, dot, fill, html, note, type Tone, table } from "./dom.js";
import { formatBytes, formatCount, formatDuration, plural } from "./format.js";

export const STATE_TONES = { delivered: "green", protected: "amber", pending: "blue" } as const;
const STATES = Object.keys(STATE_TONES) as (keyof typeof STATE_TONES)[];

const CAUSES: Record<FeedEvent["cause"], [label: string, tone: Tone]> = {
  invalidate: ["removed", "amber"],
  overwrite: ["written", "blue"],
  fingerprint: ["fingerprint", "violet"],
  shred: ["shredded", "red"],
};

const figure = (value: string, caption: string): Child => html("p", "figure", value, note(caption));
const address = (namespace: string, ...rest: Child[]): Child => html("span", "", note(code(namespace)), " ", ...rest);

function memory({ memory }: Contents, { budgetBytes, principal }: Report): Child[] {
  const parts = STATES.map((state) => ({ tone: STATE_TONES[state], size: memory[state].sizeBytes }));
  const used = formatBytes(parts.reduce((sum, { size }) => sum + size, 0));
  const caption = `of a budget of ${formatBytes(budgetBytes)}${principal.admin ? "" : ", which all namespaces share"}`;
  const rows = STATES.map((state) => {
    const { entries, sizeBytes } = memory[state];
    return [dot(STATE_TONES[state], state), formatCount(entries), formatBytes(sizeBytes)];
  });
  return [
    figure(used, caption),
    meter(`${used} ${caption}`, parts, budgetBytes),
    table(["State", "Entries", "Size"], rows),
  ];
}

function mirrors({ mirrors, mirrorGroups }: Contents, { stalenessBoundMs }: Report): Child[] {
  if (mirrors === 0) return [figure("0", "No client with a mirror is connected.")];
  const rows = mirrorGroups.map(({ namespace, mirrors, lagEvents }) => [
    code(namespace),
    formatCount(mirrors),
    lagEvents === 0 ? dot("green", "up to date") : dot("amber", `${plural(lagEvents, "event")} behind`),
  ]);
  const caption = `none serves more than ${formatDuration(stalenessBoundMs)} behind`;
  return [figure(formatCount(mirrors), caption), table(["Namespace", "Mirrors", "Greatest lag"], rows)];
}

function computations({ leases, waiters, computations }: Contents): Child[] {
  if (computations.length === 0)
    return [note("Nothing is being computed. A key shows here from its miss to its result.")];
  const rows = computations.map(({ namespace, key, ageMs, waiters }) => [
    address(namespace, code(key)),
    formatDuration(ageMs),
    formatCount(waiters),
  ]);
  const summary = `${plural(leases, "computation")}, with ${plural(waiters, "caller")} waiting`;
  return [table(["Key", "Running", "Waiters"], rows), note(summary)];
}

function target({ namespace, kind, value }: FeedEvent): Child {
  if (kind === "all") return address(namespace, "everything");
  return address(namespace, kind === "key" ? "" : `${kind} `, code(value));
}

function when(ageMs: number | undefined): string {
  if (ageMs === undefined) return "earlier";
  return ageMs < 2000 ? "now" : `${formatDuration(Math.round(ageMs / 1000) * 1000)} ago`;
}

function events({ events }: Contents): Child[] {
  if (events.length === 0) return [note("None yet. Invalidations, writes and fingerprint changes show here.")];
  const rows = events.map((event) => {
    const [label, tone] = CAUSES[event.cause];
    return [target(event), dot(tone, label), note(when(event.ageMs))];
  });
  return [table(["What", "Change", "When"], rows)];
}

export function showContents(report: Report): void {
  for (const [id, draw] of Object.entries({ memory, mirrors, computations, events })) {
    fill(id, ...(report.contents ? draw(report.contents, report) : [note("Unknown until the engine answers.")]));
  }
}
