import { setFlagsFromString } from "node:v8";

/** For a process that is only a coordinator. One that is embedded leaves its host's collector alone. */
export function tuneHeap(): void {
  // While the cache fills, V8 concludes that a request's objects are long-lived and from then on makes them in the old
  // generation, where they keep all that they point to alive. Minor collections then take four times as long.
  setFlagsFromString("--no-allocation-site-pretenuring");
  // Evicted entries are garbage in the old generation, which V8 would let grow to four times what is live.
  setFlagsFromString("--heap-growing-percent=10");
}
