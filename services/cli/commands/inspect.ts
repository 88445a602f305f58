import type { Command } from "commander";
import { formatSize } from "../../../proto/contract/units.js";
import { call } from "../call.js";
import { type ClientFlags, clientCommand } from "../client-flags.js";
import { answerNo } from "../exit.js";
import { examples, formatDuration, printJson, printTable } from "../output.js";
import { type EntryInfoJson, entryOf } from "../wire.js";

async function inspect(key: string, flags: ClientFlags): Promise<void> {
  const request = { namespace: flags.namespace, key };
  const answer = await call<{ entry?: EntryInfoJson }>(flags, "CacheService/Inspect", request);
  const entry = answer.entry && entryOf(answer.entry);
  if (entry === undefined) answerNo(`no entry under ${key}`);
  if (flags.json) return printJson(entry ?? null);
  if (entry === undefined) return;
  await printTable([
    ["key", entry.key],
    ["state", entry.state],
    ["size", formatSize(entry.sizeBytes)],
    ["age", formatDuration(entry.ageMs)],
    ["expires", entry.ttlMs === undefined ? "never" : `in ${formatDuration(entry.ttlMs)}`],
    ["protection", entry.protectionMs === undefined ? "-" : `${formatDuration(entry.protectionMs)} left`],
    ["tags", entry.tags.join(", ") || "-"],
    ["subject", entry.subject ?? "-"],
    ["fingerprint", entry.fingerprint ?? "-"],
    ["pins", entry.pins],
    ["computing", entry.computing ? `yes, with ${entry.waiters} waiting` : "no"],
  ]);
}

export function register(program: Command): void {
  clientCommand(program, "inspect")
    .description("Describe an entry without using it; exit with 1 if there is none")
    .argument("<key>")
    .addHelpText("after", examples("oncecache inspect greeting", "oncecache inspect greeting --json | jq .state"))
    .action(inspect);
}
