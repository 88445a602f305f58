// Each contender has a process of its own, so that none pays for another's garbage or spoils its compiled code.
import { fork } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";

const SELF = fileURLToPath(import.meta.url);

/** Resolves once the contender has set itself up. BENCH_CONTENDER_NODE_ARGS is the place for `--cpu-prof`. */
export async function startContender(rowName, name, setting) {
  const execArgv = process.env.BENCH_CONTENDER_NODE_ARGS?.split(" ") ?? [];
  const child = fork(SELF, [rowName, name, JSON.stringify(setting)], { execArgv });
  const exited = once(child, "exit");
  const answer = async () => {
    const message = await Promise.race([once(child, "message"), exited.then(() => undefined)]);
    if (message === undefined) throw new Error(`${name} failed in ${rowName}`);
    return message[0];
  };
  await answer();
  return {
    name,
    round(roundMs) {
      child.send(roundMs);
      return answer();
    },
    stop() {
      if (child.connected) child.disconnect();
      return exited;
    },
  };
}

if (process.argv[1] === SELF) {
  const [rowName, name, setting] = process.argv.slice(2);
  const { ROWS } = await import("../rows/index.mjs");
  process.on("disconnect", () => process.exit());
  const round = await ROWS[rowName].contenders[name](JSON.parse(setting));
  process.on("message", async (roundMs) => process.send(await round(roundMs)));
  process.send("ready");
}
