const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const brief = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const formatCount = (count: number): string => whole.format(count);
export const formatRate = (rate: number): string => brief.format(rate);

export function plural(count: number, one: string, many = `${one}s`): string {
  return `${formatCount(count)} ${count === 1 ? one : many}`;
}

/** Rounded down, so that "100%" is never shown beside a miss. */
export function formatShare(share: number): string {
  return `${Math.floor(share * 1000 + 1e-9) / 10}%`;
}

export function formatBytes(sizeBytes: number): string {
  const units = ["B", "kB", "MB", "GB", "TB", "PB"];
  const rounded = Number(sizeBytes.toPrecision(3));
  const power = Math.floor(Math.log10(Math.max(1, rounded)) / 3);
  return `${rounded / 1000 ** power} ${units[power]}`;
}

/** In at most two units: "250 ms", "4.2 s", "3 min 20 s", "12 d 4 h". */
export function formatDuration(ms: number): string {
  if (ms === 0) return "0 s";
  if (ms < 999.5) return `${Math.max(1, Math.round(ms))} ms`;
  if (ms < 9950) return `${Number((ms / 1000).toFixed(1))} s`;
  const seconds = Math.round(ms / 1000);
  const parts = [
    [Math.floor(seconds / 86_400), "d"],
    [Math.floor(seconds / 3600) % 24, "h"],
    [Math.floor(seconds / 60) % 60, "min"],
    [seconds % 60, "s"],
  ] as const;
  const first = parts.findIndex(([amount]) => amount > 0);
  const kept = parts.slice(first, first + 2).filter(([amount]) => amount > 0);
  return kept.map(([amount, unit]) => `${formatCount(amount)} ${unit}`).join(" ");
}
