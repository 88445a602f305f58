import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import type { ResetReason, Selector, WatchEvent } from "../../../clients/typescript/api.js";
import { CallError, stream } from "../call.js";
import { type ClientFlags, clientCommand } from "../client-flags.js";
import { complain } from "../exit.js";
import { examples, printJson, printLine } from "../output.js";

interface WatchResponseJson {
  cursor: string;
  invalidation?: Selector & { overwritten?: boolean; shredMark?: string };
  fingerprint?: { subject: string; fingerprint?: string };
  progress?: object;
  reset?: { reason?: string };
}

const RETRY_MS = 500;

/** In the shape that the client's `watch` gives. A kind of event that this version does not know is a reset. */
function eventOf({ cursor, invalidation, fingerprint, progress, reset }: WatchResponseJson): WatchEvent {
  if (invalidation) {
    const { overwritten = false, shredMark: _, ...selector } = invalidation;
    return { type: "invalidation", selector, overwritten, cursor };
  }
  if (fingerprint) {
    return { type: "fingerprint", subject: fingerprint.subject, fingerprint: fingerprint.fingerprint, cursor };
  }
  if (progress) return { type: "progress", cursor };
  const reason = (reset?.reason ?? "UNKNOWN_CURSOR").replace("RESET_REASON_", "").replace("_", "-").toLowerCase();
  return { type: "reset", reason: reason as ResetReason, cursor };
}

function describe(event: WatchEvent): string {
  switch (event.type) {
    case "invalidation": {
      const [kind, value] = Object.entries(event.selector)[0] ?? [];
      return `${event.overwritten ? "overwritten" : "invalidated"}  ${kind === "all" ? kind : `${kind} ${value}`}`;
    }
    case "fingerprint":
      return `fingerprint  ${event.subject} is ${event.fingerprint ?? "cleared"}`;
    case "progress":
      return `up to date   at cursor ${event.cursor}`;
    case "reset":
      return `reset        ${event.reason}: events may have been missed`;
  }
}

async function watch(flags: ClientFlags & { cursor?: string }): Promise<void> {
  let { cursor } = flags;
  let connection: "never" | "open" | "lost" = "never";
  for (;;) {
    try {
      const request = { namespace: flags.namespace, cursor };
      for await (const response of stream<WatchResponseJson>(flags, "CacheService/Watch", request)) {
        const event = eventOf(response);
        if (flags.json) await printJson(event);
        else if (event.type !== "progress" || connection !== "open") {
          await printLine(`${new Date().toTimeString().slice(0, 8)}  ${describe(event)}`);
        }
        connection = "open";
        cursor = event.cursor;
      }
      throw new CallError("the coordinator ended the stream", "unavailable");
    } catch (error) {
      if (connection === "never" || !(error instanceof CallError && error.isFault)) throw error;
      if (connection === "open") complain(`${error.message}; reconnecting`);
      connection = "lost";
    }
    await sleep(RETRY_MS * (1 + Math.random()));
  }
}

export function register(program: Command): void {
  clientCommand(program, "watch")
    .description("Print a namespace's invalidations as they happen, resuming after a lost connection")
    .option("--cursor <cursor>", "start after this position (default: now)")
    .addHelpText("after", examples("oncecache watch -n search", "oncecache watch --json | jq -c .selector"))
    .action(watch);
}
