import { type Command, Option } from "commander";
import { normalPath, pathProblem } from "../../../proto/contract/dataset.js";
import { formatSize, parseDuration, parseSize } from "../../../proto/contract/units.js";
import { withClientFlags } from "../client-flags.js";
import { complain, EXIT_ERROR, EXIT_NO } from "../exit.js";
import { examples, printJson, printLine, printTable } from "../output.js";
import { dirOf, dirOption } from "../pools/dir-flag.js";
import type { StageFlags } from "../pools/stage-and-hold.js";
import type { Scope } from "../pools/staged-pools.js";

interface Flags extends StageFlags {
  status?: boolean;
  release?: string;
  releaseAll?: boolean;
}

const STAGING_FLAGS = ["daemon", "timeout", "separate", "maxBytes"];

function scopeOf(path: string, flags: Flags): Scope {
  const problem = pathProblem(path);
  if (problem !== undefined) throw new Error(`the path ${problem}`);
  const namespace = flags.namespace || undefined;
  return { dir: dirOf(flags), namespace, poolId: flags.pool || undefined, path: normalPath(path) };
}

async function showStatus(scope: Scope, flags: Flags): Promise<void> {
  const { stagedDatasets } = await import("../pools/staged-pools.js");
  const datasets = await stagedDatasets(scope);
  if (flags.json) return printJson(datasets);
  if (datasets.length === 0) return printLine("nothing is staged");
  await printTable([
    ["POOL", "STATE", "NAMESPACE", "FILES", "SIZE", "CHUNKS", "STAGING", "PATH"],
    ...datasets.map((dataset) => [
      dataset.poolId,
      dataset.poolState,
      dataset.namespace,
      dataset.files,
      formatSize(dataset.sizeBytes),
      `${dataset.storedChunks}/${dataset.chunks}`,
      dataset.complete ? "complete" : "unfinished",
      dataset.path || ".",
    ]),
  ]);
}

async function release(scope: Scope, flags: Flags): Promise<void> {
  const { releaseDatasets } = await import("../pools/staged-pools.js");
  const { released, busy } = await releaseDatasets(scope);
  if (flags.json) await printJson({ released, busy });
  else for (const { path, poolId } of released) await printLine(`released ${path || "."} from pool ${poolId}`);
  for (const poolId of new Set(busy.map((dataset) => dataset.poolId))) {
    complain(`pool ${poolId} is in use by a running process, and was left as it is`);
    process.exitCode = EXIT_ERROR;
  }
  if (flags.releaseAll || released.length + busy.length > 0) return;
  complain(`${JSON.stringify(flags.release)} is not staged`);
  process.exitCode = EXIT_NO;
}

async function run(path: string | undefined, flags: Flags): Promise<void> {
  // A script whose variable came out empty must not release the pools of every other job.
  if (flags.pool === "" && process.env.ONCECACHE_POOL_ID !== "") throw new Error("--pool must not be empty");
  if (flags.status) return showStatus(scopeOf(path ?? "", flags), flags);
  if (flags.releaseAll || flags.release !== undefined) {
    if (path !== undefined) throw new Error("--release and --release-all take no further path");
    if (flags.release === "") throw new Error("--release needs a path; use --release-all for everything");
    return release(scopeOf(flags.release ?? "", flags), flags);
  }
  if (!path) throw new Error('stage needs a path ("." for the whole source), or --status, --release or --release-all');
  if (flags.timeout !== undefined) parseDuration("--timeout", flags.timeout);
  if (flags.maxBytes !== undefined) parseSize("--max-bytes", flags.maxBytes);
  const { stageAndHold } = await import("../pools/stage-and-hold.js");
  await stageAndHold(path, flags);
}

export function register(program: Command): void {
  const command = program
    .command("stage")
    .description("Put a dataset on local disk, and hold it for a job")
    .argument("[path]", "a file or folder in the namespace's source")
    .addOption(dirOption())
    .addOption(new Option("--pool <id>", "the pool to add to, show or release from").env("ONCECACHE_POOL_ID"))
    .option("--timeout <duration>", "give up staging after this long (default: no limit)")
    .option("--daemon", "once staged, hold the pool in the background")
    .option("--separate", "use a pool of its own, even if another has the dataset on offer")
    .option("--max-bytes <size>", "the most that the pool may hold (default: ONCECACHE_DISK_MAX_BYTES, else 50GB)")
    .addOption(new Option("--workload <name>", "whose policy applies").env("ONCECACHE_WORKLOAD"))
    .addOption(new Option("--status", "list what is staged").conflicts([...STAGING_FLAGS, "release", "releaseAll"]))
    .addOption(new Option("--release <path>", "erase a staged dataset").conflicts([...STAGING_FLAGS, "releaseAll"]))
    .addOption(new Option("--release-all", "erase every staged dataset").conflicts(STAGING_FLAGS))
    .addOption(new Option("--hold-only", "what --daemon runs").hideHelp());
  withClientFlags(command)
    .addHelpText(
      "after",
      "\nIt prints the pool's id, and exits when a job started with ONCECACHE_POOL_ID adopts the pool.",
    )
    .addHelpText(
      "after",
      examples(
        "export ONCECACHE_DIR=/scratch/oncecache",
        "ONCECACHE_POOL_ID=$(oncecache stage corpus --daemon) python train.py",
        "oncecache stage --status",
        "oncecache stage --release corpus",
      ),
    )
    .action(run);
}
