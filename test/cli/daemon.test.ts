import { closeSync, readFileSync, writeFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { claimRecord, daemonFiles } from "../../services/cli/daemon/record.js";
import { binary, oncecache, root, start, startForTest } from "../support/processes.js";
import { scratchFolder } from "../tenants/scratch.js";
import { eventually } from "../tenants/transports.js";

const SERVE = ["serve", "--daemon", "--listen", "127.0.0.1:0"];

function home() {
  const env = { XDG_STATE_HOME: scratchFolder() };
  const cli = (...args) => oncecache(args, { env });
  const status = async () => JSON.parse((await cli("status", "--json")).stdout);
  onTestFinished(() => start(process.execPath, [binary, "stop"], { env }).exited);
  return { cli, status };
}

test("serve --daemon, status and stop manage one background coordinator", async () => {
  const { cli, status } = home();
  expect(await cli("status")).toMatchObject({ code: 1, stdout: "not running\n" });

  const starts = (await Promise.all([cli(...SERVE), cli(...SERVE)])).sort((a, b) => a.code - b.code);
  const { url, pid, log } = await status();
  expect(starts).toMatchObject([
    { code: 0, stdout: `listening on ${url}\n` },
    { code: 2, stderr: expect.stringContaining(`already running (process ${pid}`) },
  ]);
  expect((await cli("health", "--url", url)).code).toBe(0);

  expect(await cli("stop")).toMatchObject({ code: 0, stdout: `stopped process ${pid}\n` });
  expect((await cli("health", "--url", url)).code).toBe(2);
  expect(readFileSync(log, "utf8")).toContain("stopping");
  expect(await cli("stop")).toMatchObject({ code: 0, stdout: "not running\n" });
});

test("a start that fails says why, and a crash leaves nothing in the way", async () => {
  const { cli, status } = home();
  const failed = await cli(...SERVE, "--cache-size", "5");
  expect(failed).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining("--cache-size needs a unit") });
  await cli(...SERVE);
  process.kill((await status()).pid, "SIGKILL");
  await eventually(async () => expect(await status()).toEqual({ running: false }));
  expect((await cli(...SERVE)).code).toBe(0);
});

test("stop spares a process that merely has a dead daemon's id", async () => {
  const bystander = startForTest("sleep", ["60"]);
  const folder = scratchFolder();
  writeFileSync(join(folder, "daemon.json"), `${JSON.stringify({ version: 1, pid: bystander.child.pid })}\n`);
  expect((await oncecache(["stop", "--data-dir", folder])).stdout).toBe("not running\n");
  expect((await bystander.stop("SIGUSR2")).signal).toBe("SIGUSR2");
});

test("a record of version 1 still opens", async () => {
  const folder = scratchFolder();
  const record = await claimRecord(daemonFiles(folder));
  writeSync(record, readFileSync(`${root}services/cli/daemon/fixtures/daemon-v1.json`));
  const { stdout } = await oncecache(["status", "--json"], { env: { ONCECACHE_DATA_DIR: folder } });
  closeSync(record);
  expect(JSON.parse(stdout)).toMatchObject({ running: true, pid: 4242, url: "http://127.0.0.1:7777" });
});
