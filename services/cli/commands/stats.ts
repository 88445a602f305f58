import type { Command } from "commander";
import { formatSize } from "../../../proto/contract/units.js";
import { call } from "../call.js";
import { type ClientFlags, clientCommand } from "../client-flags.js";
import { examples, formatDuration, printJson, printLine, printTable } from "../output.js";
import { msOf } from "../wire.js";

interface StatsJson {
  version: string;
  uptime?: string;
  budgetBytes?: string;
  namespaces?: ({ namespace: string } & Partial<
    Record<"entries" | "sizeBytes" | "oldestAge" | "hits" | "misses" | "evictions", string>
  >)[];
}

async function stats(flags: ClientFlags): Promise<void> {
  const answer = await call<StatsJson>(flags, "AdminService/GetStats", {});
  const { version } = answer;
  const uptimeMs = msOf(answer.uptime) ?? 0;
  const budgetBytes = Number(answer.budgetBytes ?? 0);
  const namespaces = (answer.namespaces ?? [])
    .filter(({ namespace }) => !flags.namespace || namespace === flags.namespace)
    .map((json) => ({
      namespace: json.namespace,
      entries: Number(json.entries ?? 0),
      sizeBytes: Number(json.sizeBytes ?? 0),
      oldestAgeMs: msOf(json.oldestAge),
      hits: Number(json.hits ?? 0),
      misses: Number(json.misses ?? 0),
      evictions: Number(json.evictions ?? 0),
    }));
  if (flags.json) return printJson({ version, uptimeMs, budgetBytes, namespaces });

  await printLine(`oncecache ${version}, up ${formatDuration(uptimeMs)}, cache size ${formatSize(budgetBytes)}`);
  await printTable([
    ["NAMESPACE", "ENTRIES", "SIZE", "OLDEST", "HITS", "MISSES", "HIT RATE", "EVICTIONS"],
    ...namespaces.map(({ namespace, entries, sizeBytes, oldestAgeMs, hits, misses, evictions }) => [
      namespace,
      entries,
      formatSize(sizeBytes),
      oldestAgeMs === undefined ? "-" : formatDuration(oldestAgeMs),
      hits,
      misses,
      hits + misses === 0 ? "-" : `${((100 * hits) / (hits + misses)).toFixed(1)}%`,
      evictions,
    ]),
  ]);
}

export function register(program: Command): void {
  clientCommand(program, "stats")
    .description("Show the size and hit rate of each namespace that you may read")
    .addHelpText("after", examples("oncecache stats", "oncecache stats -n search --json"))
    .action(stats);
}
