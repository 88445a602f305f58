import type { Command } from "commander";
import { call } from "../call.js";
import { type ClientFlags, clientCommand } from "../client-flags.js";
import { EXIT_NO } from "../exit.js";
import { examples, printJson, printLine } from "../output.js";

async function health(flags: ClientFlags): Promise<void> {
  const answer = await call<{ status?: string }>(flags, "/grpc.health.v1.Health/Check", {});
  const status = answer.status === "SERVING" ? "ok" : "not serving";
  if (status !== "ok") process.exitCode = EXIT_NO;
  await (flags.json ? printJson({ status }) : printLine(status));
}

export function register(program: Command): void {
  clientCommand(program, "health")
    .description("Ask whether a coordinator is serving; exit with 1 if it says no, and 2 if it does not answer")
    .addHelpText("after", examples("oncecache health", "until oncecache health; do sleep 1; done"))
    .action(health);
}
