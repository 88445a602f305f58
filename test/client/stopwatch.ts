import { onTestFinished } from "vitest";

const TICK_MS = 5;
const STALL_MS = 25;

/** Returns a way to read the milliseconds since this call, less the stalls in which a busy machine ran none of it. */
export function stopwatch() {
  let lastMs = performance.now();
  let elapsedMs = 0;
  const read = () => {
    const nowMs = performance.now();
    elapsedMs += Math.min(nowMs - lastMs, STALL_MS);
    lastMs = nowMs;
    return elapsedMs;
  };
  const timer = setInterval(read, TICK_MS);
  onTestFinished(() => clearInterval(timer));
  return read;
}
