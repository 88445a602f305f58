import { MAX_REPORTED_KEYS } from "../../../proto/contract/framing.js";
import type { MirrorReport } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type { MirrorEntry } from "./entries.js";

/** 4,096 keys of 4 KiB would be four times the largest message. In UTF-8 this is at most 768 KiB. */
const MAX_REPORT_CHARACTERS = 256 * 1024;
const MAX_UINT32 = 2 ** 32 - 1;

/** What the mirror served since its last report. A round names each key once, which bounds the list. */
export class Usage {
  /** Every read that the mirror has answered. */
  hits = 0;
  /** Called when a whole report has gathered. */
  onFull: () => void = () => {};
  #reportedHits = 0;
  #savedMs = 0;
  #keys: string[] = [];
  #round = 0;

  record(entry: MirrorEntry): void {
    this.hits++;
    this.#savedMs += entry.computeMs;
    if (entry.reportedInRound === this.#round) return;
    entry.reportedInRound = this.#round;
    if (this.#keys.push(entry.key) === MAX_REPORTED_KEYS) this.onFull();
  }

  /** Keys that are read from now on will be reported again. */
  nextRound(): void {
    this.#round++;
  }

  /** Undefined when there is no more to report. */
  takeReport(): MirrorReport | undefined {
    if (this.hits === this.#reportedHits && this.#keys.length === 0) return undefined;
    const keys: string[] = [];
    for (let characters = 0; keys.length < MAX_REPORTED_KEYS && characters < MAX_REPORT_CHARACTERS; ) {
      const key = this.#keys[keys.length];
      if (key === undefined) break;
      characters += key.length;
      keys.push(key);
    }
    const hits = Math.min(this.hits - this.#reportedHits, MAX_UINT32);
    const report: MirrorReport = { $typeName: "oncecache.v1.MirrorReport", keys, hits, savedMs: this.#savedMs };
    this.#keys.splice(0, keys.length);
    this.#reportedHits += hits;
    this.#savedMs = 0;
    return report;
  }
}
