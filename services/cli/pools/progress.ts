import type { StageProgress } from "../../../clients/typescript/datasets/api.js";
import { formatSize } from "../../../proto/contract/units.js";

const TERMINAL_INTERVAL_MS = 200;
const LOG_INTERVAL_MS = 5000;

function timeLeft(remainingMs: number | undefined): string {
  if (remainingMs === undefined) return "?";
  const seconds = Math.ceil(remainingMs / 1000);
  if (seconds < 60) return `${seconds}s`;
  const minutes = Math.floor(seconds / 60);
  return minutes < 60 ? `${minutes}m ${seconds % 60}s` : `${Math.floor(minutes / 60)}h ${minutes % 60}m`;
}

export function progressLine(progress: StageProgress): string {
  const { chunks, totalChunks, bytes, totalBytes, bytesPerSecond, remainingMs } = progress;
  const sizes = `${formatSize(bytes)}/${formatSize(totalBytes)}, ${formatSize(Math.round(bytesPerSecond))}/s`;
  return `${chunks}/${totalChunks} chunks, ${sizes}, ${timeLeft(remainingMs)} left`;
}

/** Progress on standard error: one line that is redrawn on a terminal, and a line now and then in a log. */
export class ProgressDisplay {
  #shownAtMs = Number.NEGATIVE_INFINITY;
  #lineIsOpen = false;

  readonly show = (progress: StageProgress): void => {
    const { isTTY } = process.stderr;
    const isDue = performance.now() - this.#shownAtMs >= (isTTY ? TERMINAL_INTERVAL_MS : LOG_INTERVAL_MS);
    if (!isDue && progress.chunks < progress.totalChunks) return;
    this.#shownAtMs = performance.now();
    this.#lineIsOpen = isTTY;
    process.stderr.write(isTTY ? `\r${progressLine(progress)}\x1b[K` : `${progressLine(progress)}\n`);
  };

  finish(): void {
    if (this.#lineIsOpen) process.stderr.write("\n");
    this.#lineIsOpen = false;
  }
}
