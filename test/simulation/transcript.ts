import type { Run } from "./simulate.js";

function facts(record: object): string {
  const shown = Object.entries(record).filter(([, value]) => value !== undefined && value !== false);
  const plain = (value: unknown): string => (typeof value === "object" ? JSON.stringify(value) : String(value));
  return shown.map(([name, value]) => (value === true ? name : `${name}=${plain(value)}`)).join(" ");
}

/** A run as text, one line for each start and end, in order. */
export function transcriptOf({ scenario, history }: Run): string {
  const lines: { atMs: number; text: string }[] = [];
  const add = (atMs: number | undefined, who: string, text: string): void => {
    if (atMs !== undefined) lines.push({ atMs, text: `${atMs.toFixed(3).padStart(10)} ${who.padEnd(6)} ${text}` });
  };
  for (const [number, { process, call, startMs, endMs, error, ...rest }] of history.calls.entries()) {
    const { value, stored, degraded, changed, ...request }: Record<string, unknown> = rest;
    add(startMs, process, `#${number} ${call} ${facts({ ...request, value: call === "set" ? value : undefined })}`);
    add(
      endMs,
      process,
      `#${number} ${error ? `threw ${error}` : "returned"} ${facts({ value, stored, changed, degraded })}`,
    );
  }
  for (const { process, key, value, source, startMs, endMs } of history.computations) {
    add(startMs, process, `computes ${value} ${facts({ key, source })}`);
    add(endMs, process, `has computed ${value}`);
  }
  for (const { kind, process = "all", startMs, endMs } of history.faults) {
    add(startMs, "fault", `${kind} of ${process} begins`);
    add(endMs, "fault", `${kind} of ${process} ends`);
  }
  for (const { atMs, step, ...rest } of history.transitions ?? []) add(atMs, "engine", `${step} ${facts(rest)}`);
  const { limits, ...rules } = scenario.rules;
  const heading = facts({ ...scenario, rules: { ...rules, maxLogEvents: limits.maxLogEvents } });
  return [heading, ...lines.sort((a, b) => a.atMs - b.atMs).map(({ text }) => text.trimEnd())].join("\n");
}
