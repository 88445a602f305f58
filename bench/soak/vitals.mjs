import { readdirSync } from "node:fs";
import { queryObjects } from "node:v8";

const Timeout = setTimeout(() => {}).constructor;

/** What must level off in this process. Counting the timers collects all garbage first. */
export function vitals() {
  const timers = queryObjects(Timeout, { format: "count" });
  const { heapUsed, arrayBuffers, rss } = process.memoryUsage();
  return {
    heapMB: heapUsed / 1e6,
    buffersMB: arrayBuffers / 1e6,
    residentMB: rss / 1e6,
    handles: readdirSync("/dev/fd").length,
    timers,
  };
}
