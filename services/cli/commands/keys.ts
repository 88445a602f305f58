import type { Command } from "commander";
import { formatSize } from "../../../proto/contract/units.js";
import { printable } from "../../coordinator/config/printable.js";
import { call } from "../call.js";
import { type ClientFlags, clientCommand } from "../client-flags.js";
import { examples, formatDuration, write } from "../output.js";
import { type EntryInfoJson, entryOf } from "../wire.js";

interface KeysFlags extends ClientFlags {
  prefix?: string;
  limit?: string;
}

interface Page {
  entries?: EntryInfoJson[];
  nextPageToken?: string;
}

const MAX_PAGE_SIZE = 1000;

/** Fixed widths, with the key last, let each page be printed as it comes. */
function row(state: string, size: string, age: string, ttl: string, key: string): string {
  return `${state.padEnd(9)}  ${size.padStart(6)}  ${age.padStart(6)}  ${ttl.padStart(6)}  ${printable(key)}\n`;
}

const TABLE = {
  start: row("STATE", "SIZE", "AGE", "TTL", "KEY"),
  entry(json: EntryInfoJson): string {
    const { state, sizeBytes, ageMs, ttlMs, key } = entryOf(json);
    const ttl = ttlMs === undefined ? "-" : formatDuration(ttlMs);
    return row(state, formatSize(sizeBytes), formatDuration(ageMs), ttl, key);
  },
  separator: "",
  end: "",
};

const JSON_ARRAY = {
  start: "[",
  entry: (json: EntryInfoJson): string => printable(JSON.stringify(entryOf(json))),
  separator: ",\n",
  end: "]\n",
};

async function keys(argument: string | undefined, flags: KeysFlags): Promise<void> {
  if (argument !== undefined && flags.prefix !== undefined) throw new Error("give the prefix once");
  if (flags.limit !== undefined && !/^[1-9]\d*$/.test(flags.limit)) throw new Error("--limit must be 1 or more");
  const format = flags.json ? JSON_ARRAY : TABLE;
  const limit = Number(flags.limit ?? Infinity);
  const request = { namespace: flags.namespace, prefix: argument ?? flags.prefix };
  let count = 0;
  let pageToken: string | undefined;
  do {
    const pageSize = Math.min(limit - count, MAX_PAGE_SIZE);
    const page: Page = await call(flags, "AdminService/ListKeys", { ...request, pageToken, pageSize });
    let text = pageToken === undefined ? format.start : "";
    for (const entry of page.entries ?? []) text += (count++ === 0 ? "" : format.separator) + format.entry(entry);
    await write(text);
    pageToken = page.nextPageToken;
  } while (pageToken !== undefined && count < limit);
  await write(format.end);
}

export function register(program: Command): void {
  clientCommand(program, "keys")
    .description("List a namespace's entries in key order")
    .argument("[prefix]", "plain text; no character is a wildcard")
    .option("--prefix <prefix>", "the same, spelt as for invalidate")
    .option("--limit <count>", "stop after this many")
    .addHelpText("after", examples("oncecache keys", "oncecache keys user: --json | jq -r '.[].key'"))
    .action(keys);
}
