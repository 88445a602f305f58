import type { Command } from "commander";
import { CallError, call } from "../call.js";
import { type ClientFlags, clientCommand, repeated } from "../client-flags.js";
import { answerNo } from "../exit.js";
import { examples, printJson } from "../output.js";
import { readStdin } from "../stdin.js";
import { durationJson, MAX_UNARY_VALUE_BYTES } from "../wire.js";

interface SetFlags extends ClientFlags {
  ttl?: string;
  tag?: string[];
  subject?: string;
  ifAbsent?: boolean;
  waitForMirrors?: boolean;
}

/** Resolves to "stored", "exists", or another reason for which the value was not kept. */
async function store(key: string, text: string | undefined, flags: SetFlags): Promise<string> {
  const { namespace, tag: tags, subject, ifAbsent, waitForMirrors } = flags;
  const options = { tags, subject, ifAbsent, waitForMirrors };
  const ttl = durationJson("--ttl", flags.ttl);
  const value = text === undefined || text === "-" ? await readStdin() : Buffer.from(text);
  if (value.length <= MAX_UNARY_VALUE_BYTES) {
    try {
      const request = { ...options, namespace, key, ttl, value: value.toString("base64") };
      const { reason } = await call<{ reason?: string }>(flags, "CacheService/Set", request);
      return reason?.replace("NOT_STORED_REASON_", "").toLowerCase() ?? "stored";
    } catch (error) {
      // The coordinator's unary limit may be lower than ours.
      if (!(error instanceof CallError && error.needsStream)) throw error;
    }
  }
  const { withoutDegrading } = await import("../full-client.js");
  return withoutDegrading(flags, async (cache) => {
    if (await cache.set(key, value, { ...options, ttl: flags.ttl })) return "stored";
    return ifAbsent && (await cache.inspect(key)) ? "exists" : "no_room";
  });
}

async function set(key: string, text: string | undefined, flags: SetFlags): Promise<void> {
  const result = await store(key, text, flags);
  if (result === "quota") throw new Error("not stored: the namespace's quota has no room for the value");
  if (result !== "stored" && result !== "exists") throw new Error("not stored: the cache has no room for the value");
  if (result === "exists") answerNo(`not stored: ${key} exists`);
  if (flags.json) await printJson({ stored: result === "stored" });
}

export function register(program: Command): void {
  clientCommand(program, "set")
    .description("Store a value")
    .argument("<key>")
    .argument("[value]", "absent or -: read standard input")
    .option("--ttl <duration>", "expire after this long (default: never)")
    .option("--tag <tag>", "a tag to invalidate it by; may be repeated", repeated)
    .option("--subject <subject>", "what it depends on")
    .option("--if-absent", "store only if the key has no entry; else exit with 1")
    .option("--wait-for-mirrors", "return only when no mirror can serve the older value")
    .addHelpText(
      "after",
      examples(`oncecache set greeting '"hello"' --ttl 1h`, "oncecache set logo --tag assets < logo.png"),
    )
    .action(set);
}
