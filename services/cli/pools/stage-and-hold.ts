import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { Stager } from "../../../clients/typescript/datasets/stager.js";
import { type ClientFlags, connectOptions } from "../client-flags.js";
import { complain, reportFailure } from "../exit.js";
import { printJson, printLine } from "../output.js";
import { stopSignal } from "../stop-signal.js";
import { dirOf } from "./dir-flag.js";
import { ProgressDisplay } from "./progress.js";

/** `--timeout` bounds the staging. This bounds the coordinator's silence, which a busy node must not be taken for. */
const SILENCE = "10s";

export interface StageFlags extends ClientFlags {
  dir?: string;
  pool?: string;
  maxBytes?: string;
  workload?: string;
  separate?: boolean;
  daemon?: boolean;
  holdOnly?: boolean;
}

/** The settings travel as variables, which unlike arguments other users cannot read. */
async function startHolder(path: string, poolId: string, flags: StageFlags): Promise<void> {
  const env = {
    ...process.env,
    ONCECACHE_URL: flags.url,
    ONCECACHE_TOKEN: flags.token,
    ONCECACHE_NAMESPACE: flags.namespace,
    ONCECACHE_CA_CERT: flags.caCert,
    ONCECACHE_CLIENT_CERT: flags.clientCert,
    ONCECACHE_CLIENT_KEY: flags.clientKey,
    ONCECACHE_WORKLOAD: flags.workload,
  };
  const command = [
    process.argv[1] as string,
    "stage",
    "--hold-only",
    "--dir",
    dirOf(flags),
    "--pool",
    poolId,
    "--",
    path,
  ];
  const child = spawn(process.execPath, [...process.execArgv, ...command], {
    env,
    detached: true,
    stdio: ["ignore", "pipe", "pipe"],
  });
  const complaints = text(child.stderr).catch(() => "");
  const holding = await Promise.race([
    once(child.stdout, "data").then(() => true),
    once(child, "close").then(() => false),
  ]);
  if (!holding) throw new Error(`the background holder did not start: ${(await complaints).trim()}`);
  child.stdout.destroy();
  child.stderr.destroy();
  child.unref();
}

export async function stageAndHold(path: string, flags: StageFlags): Promise<void> {
  // Nobody reads the background holder's standard error, and losing a terminal is no reason to drop a pool.
  process.stderr.on("error", () => {});
  const stop = new AbortController();
  void stopSignal().then((signal) => stop.abort(new Error(`interrupted by ${signal}; run it again to resume`)));
  const stager = new Stager({
    connection: { ...connectOptions(flags), timeout: SILENCE },
    disk: { dir: dirOf(flags), maxBytes: flags.maxBytes, poolId: flags.pool || undefined },
    workload: flags.workload || undefined,
    path,
    separate: flags.separate === true,
    warn: (message) => complain(`warning: ${message}`),
  });
  const progress = new ProgressDisplay();
  try {
    const options = { timeout: flags.timeout, signal: stop.signal, onProgress: progress.show };
    const status = flags.holdOnly ? undefined : await stager.stage(options).finally(() => progress.finish());
    const poolId = await stager.offer();
    // This process holds the pool until the other one does.
    if (flags.daemon) await startHolder(path, poolId, flags);
    const holds = flags.holdOnly ? stager.becomeDaemon() : !flags.daemon;
    await (flags.json ? printJson(status) : printLine(poolId));
    if (holds) await stager.hold(stop.signal);
  } catch (error) {
    reportFailure(error);
  }
  await stager.close();
  process.exit();
}
