import type { ChildProcess } from "node:child_process";
import { setTimeout } from "node:timers/promises";
import type { Cache } from "oncecache";
import { type FastaRecord, formatFasta } from "../search-server/fasta.js";
import { parseQuery, searchKey } from "../search-server/query.js";
import type { Report } from "./report.js";
import type { SearchClient } from "./search-client.js";
import type { Sequencer } from "./sequences.js";

/** Small, so that a flood of five times as much takes a moment. */
export const BUDGET_BYTES = 200_000;
const POLL_MS = 5;
const PATIENCE_MS = 120_000;

/** What every scene works with. */
export interface Stage {
  readonly servers: readonly [SearchClient, SearchClient, SearchClient];
  readonly firstServerProcess: ChildProcess;
  /** Only looks at entries, which changes nothing. */
  readonly observer: Cache;
  readonly fastaPath: string;
  readonly records: readonly FastaRecord[];
  readonly fingerprint: string;
  readonly sequencer: Sequencer;
  readonly report: Report;
}

export interface Search {
  readonly body: string;
  readonly key: string;
}

export function searchFor(stage: Stage, reads: readonly FastaRecord[], maxMismatches: number): Search {
  const fields = { FASTA: formatFasta(reads), discovery_fraction: 0.3, top_labels: 3, max_mismatches: maxMismatches };
  const body = JSON.stringify(fields);
  return { body, key: searchKey(parseQuery(body), stage.fingerprint) };
}

/** Two mismatches cost 1,954 look-ups a k-mer, so this search makes about 3 million. */
export function slowSearch(stage: Stage): Search {
  return searchFor(stage, stage.sequencer.reads(stage.records, 1400), 2);
}

export async function searchesStarted(servers: readonly SearchClient[]): Promise<number> {
  const counts = await Promise.all(servers.map((server) => server.searchesStarted()));
  return counts.reduce((sum, count) => sum + count);
}

export async function until(what: string, holds: () => Promise<boolean>): Promise<void> {
  const deadlineMs = performance.now() + PATIENCE_MS;
  while (!(await holds())) {
    if (performance.now() > deadlineMs) throw new Error(`gave up waiting until ${what}`);
    await setTimeout(POLL_MS);
  }
}
