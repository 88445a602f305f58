import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { testData } from "../support/available.js";
import { root, startForTest } from "../support/processes.js";

const data = testData();

/** The demo leads a process group of its own, so signal 0 tells whether any of its children is left. */
function demo(args, env) {
  const scratch = mkdtempSync(join(tmpdir(), "oncecache-demo-test-"));
  const options = { detached: true, env: { TMPDIR: scratch, ...env } };
  const started = startForTest(process.execPath, [`${root}dist/examples/demo/main.js`, ...args], options);
  const signalGroup = (signal) => process.kill(-started.child.pid, signal);
  let clean = false;
  onTestFinished(() => {
    rmSync(scratch, { recursive: true });
    if (!clean) signalGroup("SIGKILL");
  });
  const leavesNothing = async () => {
    await vi.waitFor(() => expect(() => signalGroup(0)).toThrow(/ESRCH/), { timeout: 20_000 });
    clean = true;
    expect(readdirSync(scratch)).toEqual([]);
  };
  return { ...started, leavesNothing };
}

test("every claim holds, on real transcripts if there are any", { timeout: 300_000 }, async () => {
  const meantForOthers = { ONCECACHE_NAMESPACE: "elsewhere", ONCECACHE_CACHE_SIZE: "0" };
  const { exited, leavesNothing } = data
    ? demo(["transcripts_100.fa"], { ...meantForOthers, INIT_CWD: join(data, "fasta") })
    : demo([], meantForOthers);
  const { code, stdout, stderr } = await exited;
  await leavesNothing();
  expect(code, stdout + stderr).toBe(0);
  expect(stdout).toMatch(
    /60 requests.*: 1 computation.*a PROTECTED hit.*took over.*results invalidated.*Every claim held/s,
  );
});

test("a file that cannot be indexed ends it with the cause", async () => {
  const folder = mkdtempSync(join(tmpdir(), "oncecache-short-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, "short.fa"), ">short\nACGT\n");
  const { exited, leavesNothing } = demo(["short.fa"], { INIT_CWD: folder });
  expect(await exited).toMatchObject({ code: 1, stderr: "no sequence has 21 unambiguous bases in a row\n" });
  await leavesNothing();
});

test("with no argument it makes its own sequences; stopped half way, it leaves no process and no file", async () => {
  const { printed, stop, leavesNothing } = demo([]);
  await printed(/Index: 100 sequences.*A burst/s);
  expect((await stop("SIGTERM")).code).toBe(143);
  await leavesNothing();
});
