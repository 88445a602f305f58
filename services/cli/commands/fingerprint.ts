import type { Command } from "commander";
import { call } from "../call.js";
import { type ClientFlags, clientCommand } from "../client-flags.js";
import { answerNo } from "../exit.js";
import { examples, printJson, printLine } from "../output.js";

interface FingerprintFlags extends ClientFlags {
  clear?: boolean;
  waitForMirrors?: boolean;
}

async function show(subject: string, flags: FingerprintFlags): Promise<void> {
  const request = { namespace: flags.namespace, subject };
  const { fingerprint } = await call<{ fingerprint?: string }>(flags, "CacheService/GetFingerprint", request);
  if (fingerprint === undefined) answerNo(`${subject} has no fingerprint`);
  if (flags.json) await printJson({ subject, fingerprint: fingerprint ?? null });
  else if (fingerprint !== undefined) await printLine(fingerprint);
}

async function change(subject: string, fingerprint: string | undefined, flags: FingerprintFlags): Promise<void> {
  const { namespace, clear, waitForMirrors } = flags;
  if (clear && fingerprint !== undefined) throw new Error("give a fingerprint or --clear, not both");
  const request = { namespace, subject, fingerprint, clear, waitForMirrors };
  const answer = await call<{ changed?: boolean; removed?: number }>(flags, "CacheService/SetFingerprint", request);
  const { changed = false, removed = 0 } = answer;
  if (flags.json) await printJson({ changed, removed });
  else await printLine(changed ? `changed; removed ${removed}` : "unchanged");
}

export function register(program: Command): void {
  clientCommand(program, "fingerprint")
    .description("Print a subject's fingerprint, or set it; a change invalidates the subject")
    .argument("<subject>")
    .argument("[fingerprint]", "absent: print the current one, or exit with 1")
    .option("--clear", "forget the fingerprint")
    .option("--wait-for-mirrors", "return only when no mirror can serve the subject's older entries")
    .addHelpText(
      "after",
      examples("oncecache fingerprint index", 'oncecache fingerprint index "$(git rev-parse HEAD)"'),
    )
    .action((subject: string, fingerprint: string | undefined, flags: FingerprintFlags) =>
      fingerprint === undefined && !flags.clear ? show(subject, flags) : change(subject, fingerprint, flags),
    );
}
