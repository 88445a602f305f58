import { isUtf8 } from "node:buffer";
import type { Command } from "commander";
import { printable } from "../../coordinator/config/printable.js";
import { CallError, call } from "../call.js";
import { type ClientFlags, clientCommand } from "../client-flags.js";
import { answerNo } from "../exit.js";
import { examples, printJson, write } from "../output.js";
import type { GetResponseJson } from "../wire.js";

async function read(key: string, flags: ClientFlags): Promise<Buffer | undefined> {
  try {
    const { hit } = await call<GetResponseJson>(flags, "CacheService/Get", { namespace: flags.namespace, key });
    return hit && Buffer.from(hit.value ?? "", "base64");
  } catch (error) {
    if (!(error instanceof CallError && error.needsStream)) throw error;
    const { withoutDegrading } = await import("../full-client.js");
    const value = await withoutDegrading(flags, (cache) => cache.get(key));
    return value && Buffer.from(value.buffer, value.byteOffset, value.length);
  }
}

async function get(key: string, flags: ClientFlags): Promise<void> {
  const value = await read(key, flags);
  if (value === undefined) {
    answerNo(`no entry under ${key}`);
    if (flags.json) await printJson(null);
  } else if (flags.json) {
    const encoding = isUtf8(value) ? "utf8" : "base64";
    await printJson({ key, encoding, value: value.toString(encoding) });
  } else if (process.stdout.isTTY) {
    await write(
      `${value
        .toString()
        .replace(/\n$/, "")
        .replace(/[^\n\t]+/g, printable)}\n`,
    );
  } else {
    await write(value);
  }
}

export function register(program: Command): void {
  clientCommand(program, "get")
    .description("Print an entry's value; exit with 1 on a miss")
    .argument("<key>")
    .addHelpText("after", "\nA pipe or a file gets the exact bytes. On a terminal, control characters are escaped.")
    .addHelpText("after", examples("oncecache get greeting", "oncecache get -n builds logo > logo.png"))
    .action(get);
}
