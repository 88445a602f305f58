import { execFileSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, statSync, symlinkSync } from "node:fs";
import { basename, join, posix } from "node:path";
import { expect, test } from "vitest";
import { root, startForTest } from "../support/processes.js";
import { deployment, scratchFolder, shipped } from "./stack.js";

/** The npm steps need a registry, so only validate.sh runs them. Otherwise the checkout's packages stand in. */
const installs = Boolean(process.env.ONCECACHE_TEST_INSTALL);
const context = readFileSync(`${root}.dockerignore`, "utf8").match(/(?<=^!).*/gm);

function copy(stages, text) {
  const stage = stages.at(-1);
  const from = /--from=(\S+)/.exec(text)?.[1];
  const sources = text.split(" ").filter((word) => !word.startsWith("--"));
  const target = join(stage.folder, posix.resolve(stage.workdir, sources.pop()));
  for (const source of sources) {
    if (!from) expect(context, "the files that .dockerignore lets through").toContain(source);
    const path = join(from ? stages.find(({ name }) => name === from).folder : root, source);
    const to = statSync(path).isDirectory() ? target : join(target, basename(path));
    cpSync(path, to, { recursive: true, verbatimSymlinks: true });
  }
}

function run({ folder, workdir }, command) {
  const cwd = join(folder, workdir);
  if (installs || !command.startsWith("npm ")) execFileSync("sh", ["-ec", command], { cwd });
  else if (command.startsWith("npm ci")) symlinkSync(`${root}node_modules`, join(cwd, "node_modules"));
}

/** Follows the Dockerfile with a folder for each stage's file system, and returns the last stage. */
function buildWithoutDocker() {
  const stages = [];
  for (const [, instruction, text] of shipped("Dockerfile").matchAll(/^([A-Z]+) (.*)$/gm)) {
    const stage = stages.at(-1);
    if (instruction === "FROM") stages.push({ name: text.split(" AS ")[1], folder: scratchFolder(), env: {} });
    else if (instruction === "COPY") copy(stages, text);
    else if (instruction === "RUN") run(stage, text);
    else if (instruction === "ENV") stage.env[text.split("=")[0]] = text.split("=")[1];
    else stage[instruction.toLowerCase()] = text;
    if (instruction === "WORKDIR") mkdirSync(join(stage.folder, text), { recursive: true });
  }
  rmSync(join(stages[0].folder, stages[0].workdir), { recursive: true });
  return stages.at(-1);
}

test("the image's steps give a coordinator that serves, is healthy and stops", { timeout: 600_000 }, async () => {
  const image = buildWithoutDocker();
  expect(image.user).toMatch(/^[1-9]\d*:[1-9]\d*$/);
  if (installs) expect(existsSync(join(image.folder, image.workdir, "node_modules/esbuild"))).toBe(false);
  const env = { ...image.env, PATH: image.folder + image.env.PATH.replace("$PATH", process.env.PATH) };
  const start = ([command, ...args], more) =>
    startForTest(command, args, { cwd: image.folder, env: { ...env, ...more } });
  const command = [...JSON.parse(image.entrypoint), ...JSON.parse(image.cmd)];

  expect(await start(command).exited).toMatchObject({ code: 2, stderr: expect.stringContaining("no principals") });

  const config = join(deployment().folder, "oncecache.yaml");
  const coordinator = start(command, { ONCECACHE_CONFIG: config, ONCECACHE_LISTEN: "127.0.0.1:0" });
  const [, url] = await coordinator.printed(/listening on (\S+)\n/);
  const healthCheck = JSON.parse(image.healthcheck.split(" CMD ")[1]);
  expect(await start(healthCheck, { ONCECACHE_URL: url }).exited).toMatchObject({ code: 0, stdout: "ok\n" });
  expect((await coordinator.stop("SIGTERM")).code).toBe(0);
});
