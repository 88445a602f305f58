import { chmodSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { binary, root, startForTest } from "../support/processes.js";
import { startJob } from "./commands.js";
import { filesUnder, sha256, startSite, writeTree } from "./site.js";

const DATASET = "-my set; $(true)";

/** Runs the scripts as slurmd would, with a `runuser` that stays the same user. */
async function startNode() {
  const site = await startSite({ [`${DATASET}/file`]: "data" });
  const bin = join(site.base, "bin");
  writeTree(bin, {
    runuser: '#!/bin/sh\nshift 3\nexec "$@"\n',
    oncecache: `#!/bin/sh\nexec "${process.execPath}" "${binary}" "$@"\n`,
  });
  for (const name of readdirSync(bin)) chmodSync(join(bin, name), 0o755);
  const settings = join(site.base, "slurm.env");
  const variables = { ...site.env, PATH: `${bin}:/usr/bin:/bin`, ONCECACHE_RUN_DIR: join(site.base, "run") };
  const exports = Object.entries(variables).map(([name, value]) => `export ${name}="${value}"\n`);
  writeFileSync(settings, `ONCECACHE=oncecache\nONCECACHE_STAGE_TIMEOUT=1m\n${exports.join("")}`);
  const run = async (script, id, comment = `oncecache:${DATASET}`) => {
    const env = {
      ONCECACHE_SLURM_SETTINGS: settings,
      SLURM_JOB_ID: id,
      SLURM_JOB_USER: "u",
      SLURM_JOB_COMMENT: comment,
    };
    const { code, stdout } = await startForTest(`${root}deploy/slurm/${script}.sh`, [], { env }).exited;
    expect(code).toBe(0);
    return Object.fromEntries([...stdout.matchAll(/^export (\w+)=(.*)$/gm)].map(([, name, value]) => [name, value]));
  };
  return { site, run };
}

test("each job gets a pool of its own, and the epilog wipes it whether it was adopted or not", async () => {
  const { site, run } = await startNode();
  for (const id of ["1", "2"]) await run("prolog", id);
  const [first, second] = [await run("task-prolog", "1"), await run("task-prolog", "2")];
  const job = await startJob({ ...site.env, ...first }, [`${DATASET}/file`]);
  expect(job).toMatchObject({ hashes: { [`${DATASET}/file`]: sha256("data") }, stats: { sourceBytes: 0 } });
  await job.stop("SIGKILL");
  await run("epilog", "1");
  expect(readdirSync(join(site.dir, "data"))).toEqual([second.ONCECACHE_POOL_ID]);
  await run("epilog", "2");
  expect(filesUnder(site.dir)).toEqual([]);
});

test("a job whose dataset cannot be staged, or that wants none, starts without a pool", async () => {
  const { run } = await startNode();
  for (const comment of ["oncecache:missing", "something else"]) {
    await run("prolog", "1", comment);
    expect(await run("task-prolog", "1")).toEqual({});
  }
});
