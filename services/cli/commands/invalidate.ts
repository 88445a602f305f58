import type { Command } from "commander";
import { call } from "../call.js";
import { type ClientFlags, clientCommand, repeated } from "../client-flags.js";
import { examples, printJson, printLine } from "../output.js";

const KINDS = ["key", "prefix", "tag", "subject"] as const;

interface InvalidateFlags extends ClientFlags, Partial<Record<(typeof KINDS)[number], string[]>> {
  all?: boolean;
  waitForMirrors?: boolean;
}

async function invalidate(key: string | undefined, flags: InvalidateFlags): Promise<void> {
  // Repeats are gathered only to be refused: dropping all but the last would leave stale entries behind.
  const selectors: object[] = KINDS.flatMap((kind) => (flags[kind] ?? []).map((value) => ({ [kind]: value })));
  if (key !== undefined) selectors.push({ key });
  if (flags.all) selectors.push({ all: true });
  if (selectors.length !== 1) throw new Error("give exactly one of a key, --prefix, --tag, --subject and --all");

  const request = { namespace: flags.namespace, waitForMirrors: flags.waitForMirrors, ...selectors[0] };
  const answer = await call<{ removed?: number; cursor: string }>(flags, "CacheService/Invalidate", request);
  const { removed = 0, cursor } = answer;
  await (flags.json ? printJson({ removed, cursor }) : printLine(`removed ${removed}`));
}

export function register(program: Command): void {
  clientCommand(program, "invalidate")
    .description("Remove entries from the coordinator and from every mirror")
    .argument("[key]")
    .option("--key <key>", "one entry", repeated)
    .option("--prefix <prefix>", "keys that start with this plain text", repeated)
    .option("--tag <tag>", "entries with this tag", repeated)
    .option("--subject <subject>", "entries of this subject", repeated)
    .option("--all", "the whole namespace")
    .option("--wait-for-mirrors", "return only when no mirror can serve them")
    .addHelpText(
      "after",
      examples("oncecache invalidate greeting", "oncecache invalidate --tag graph:v7 --wait-for-mirrors"),
    )
    .action(invalidate);
}
