import { binary, root, startForTest } from "../support/processes.js";

/** Starts a job and waits until it has read its files. It keeps its pool until `finish`, and never calls `close`. */
export async function startJob(env, paths) {
  const job = startForTest(process.execPath, [`${root}test/datasets/job.mjs`, ...paths], { env });
  const [line] = await job.printed(/^\{.*\n/);
  const finish = () => {
    job.child.stdin.end();
    return job.exited;
  };
  return { ...job, ...JSON.parse(line), finish };
}

export const startStage = (env, args) => startForTest(process.execPath, [binary, "stage", ...args], { env });

/** `oncecache stage` in the foreground, once it holds its pool. */
export async function staged(env, args) {
  const stager = startStage(env, args);
  const [, poolId] = await stager.printed(/^([0-9a-f]{32})\n/);
  return { ...stager, poolId };
}
