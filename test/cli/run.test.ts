import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { State } from "oncecache/proto";
import { expect, test } from "vitest";
import { keyOfRun } from "../../services/cli/run/inputs.js";
import { startTestCoordinator } from "../support/coordinator.js";
import { linkTo } from "../support/link.js";
import { binary, oncecache, startForTest } from "../support/processes.js";
import { scratchFolder } from "../tenants/scratch.js";
import { eventually } from "../tenants/transports.js";

/** Holds a script back until the test creates the file `go`, or ends and takes the folder away. */
const GATE = "while [ ! -e go ] && [ -e runs ]; do sleep 0.05; done";

async function start(options) {
  const coordinator = await startTestCoordinator(options);
  const cwd = scratchFolder();
  const where = { cwd, env: { ONCECACHE_URL: coordinator.url } };
  const argsOf = (flags, script) => ["run", "--timeout", "30s", ...flags, "--", "sh", "-c", `echo >> runs; ${script}`];
  const entry = async () => (await coordinator.stub.inspect({ key: "k" })).entry;
  return {
    ...coordinator,
    where,
    entry,
    run: (flags, script, input) => oncecache(argsOf(flags, script), { ...where, input }),
    begin: (script) => startForTest(process.execPath, [binary, ...argsOf(["--key", "k"], script)], where),
    runs: () => (existsSync(join(cwd, "runs")) ? readFileSync(join(cwd, "runs")).length : 0),
    write: (name, text = "") => writeFileSync(join(cwd, name), text),
    waiters: (count) => eventually(async () => expect((await entry())?.waiters).toBe(count)),
  };
}

test("concurrent callers share one run, and a later one gets its exact bytes", async () => {
  const { begin, runs, write, waiters } = await start();
  const call = () => {
    const caller = begin(`${GATE}; printf 'a\\000\\377'; echo progress >&2`);
    caller.child.stdout.setEncoding("latin1");
    return caller.exited;
  };
  const callers = [call(), call(), call()];
  await waiters(2);
  write("go");
  const results = [...(await Promise.all(callers)), await call()];
  expect(results).toMatchObject(Array(4).fill({ code: 0, stdout: "a\0\xff" }));
  expect(results.map(({ stderr }) => stderr).join("")).toBe("progress\n");
  expect(runs()).toBe(1);
});

test("the key follows the command line and the inputs' contents", async () => {
  const { run, runs, write } = await start();
  for (const flags of [
    ["--input", "in"],
    ["--input", "in", "--key", "named"],
  ]) {
    const before = runs();
    for (const text of ["one", "two", "one"]) {
      write("in", text);
      expect((await run(flags, "cat in")).stdout).toBe(text);
    }
    expect(runs() - before).toBe(2);
  }
  expect((await run(["--input", "in"], "cat in in")).stdout).toBe("oneone");
});

test("inside a job, it leaves the job's disk tier alone", async () => {
  const { where, run } = await start();
  where.env.ONCECACHE_DIR = scratchFolder();
  expect(await run([], 'sleep 0.3; ls -A "$ONCECACHE_DIR"')).toMatchObject({ code: 0, stdout: "" });
});

test("the recipe for a key stays as it is", () => {
  expect(keyOfRun(undefined, ["ls", "-l"], [])).toBe(
    "run:06441669df95512eafdbecdb5e5ee2d1b30349910c88d649de3c2e75d867d996",
  );
  expect(keyOfRun("named", ["ls"], ["00"])).toBe(
    "named:4553f48cb126bc0f6dff8988e138d25cc7f40d14b1efaf8ba683e8cba49d88dd",
  );
  expect(keyOfRun("named", ["ls"], [])).toBe("named");
});

test("standard input reaches the command only when the key covers it", async () => {
  const { run } = await start();
  expect((await run(["--input", "-"], "cat", "one")).stdout).toBe("one");
  expect((await run(["--input", "-"], "cat", "two")).stdout).toBe("two");
  expect((await run([], "cat", "three")).stdout).toBe("");
});

test("--ttl and --tag go on the entry, and --force replaces it", async () => {
  const { run, entry } = await start();
  await run(["--key", "k", "--ttl", "1h", "--tag", "t"], "echo old");
  expect(await entry()).toMatchObject({ state: State.DELIVERED, tags: ["t"], ttl: { seconds: expect.any(BigInt) } });
  expect((await run(["--key", "k", "--force"], "echo new")).stdout).toBe("new\n");
  const { stdout, stderr } = await run(["--key", "k", "--json"], "echo newer");
  expect([stdout, JSON.parse(stderr)]).toEqual(["new\n", { key: "k", source: "coordinator", exitCode: 0 }]);
});

test("a failing command passes its exit code to its waiters too, and is not cached", async () => {
  const { begin, runs, write, waiters } = await start();
  const call = () => begin(`${GATE}; echo partial; exit 7`).exited;
  const callers = [call(), call()];
  await waiters(1);
  write("go");
  expect(await Promise.all(callers)).toMatchObject(Array(2).fill({ code: 7, stdout: "partial\n" }));
  expect(runs()).toBe(1);
  expect((await call()).code).toBe(7);
  expect(runs()).toBe(2);
});

test("an interrupted run is not cached even if it exits with 0, and a waiter takes over", async () => {
  const { begin, waiters } = await start();
  const holder = begin(`trap 'exit 0' TERM; echo partial; ${GATE}`);
  await holder.printed(/partial/);
  const waiter = begin("echo whole");
  await waiters(1);
  await holder.stop("SIGTERM");
  expect(await waiter.exited).toMatchObject({ code: 0, stdout: "whole\n" });
});

test("output that its reader never took is kept for the retry", async () => {
  const { begin, entry, run, runs } = await start();
  const stalled = begin("head -c 2000000 /dev/zero");
  stalled.child.stdout.pause();
  await eventually(async () => expect((await entry())?.sizeBytes).toBe(2e6));
  stalled.child.stdout.destroy();
  await stalled.exited;
  expect((await entry()).state).toBe(State.PROTECTED);
  expect((await run(["--key", "k"], "false")).stdout.length).toBe(2e6);
  expect([(await entry()).state, runs()]).toEqual([State.DELIVERED, 1]);
});

test("output is not cached if an input changed during the run", async () => {
  const { run, write } = await start();
  write("in", "one");
  expect((await run(["--key", "k", "--input", "in"], "printf changed > in; cat in")).stderr).toContain("input changed");
  write("in", "one");
  expect((await run(["--key", "k", "--input", "in"], "cat in")).stdout).toBe("one");
});

test("output over the value limit still reaches its caller", async () => {
  const { run, entry } = await start({ limits: { maxValueBytes: "4B" } });
  expect(await run(["--key", "k"], "echo too large")).toMatchObject({ code: 0, stdout: "too large\n" });
  expect(await entry()).toBeUndefined();
});

test("with the coordinator silent, stopping or gone, the command simply runs", async () => {
  const { url, begin, run, runs, write, close } = await start();
  const link = await linkTo(url);
  link.silence();
  expect(await run(["--url", link.url, "--timeout", "100ms"], "echo a")).toMatchObject({ code: 0, stdout: "a\n" });

  const midway = begin(`${GATE}; echo b`);
  await eventually(() => expect(runs()).toBe(2));
  await close();
  write("go");
  await midway.printed(/b\n/);
  expect(await run([], "echo c; exit 3")).toMatchObject({ code: 3, stdout: "c\n", stderr: "" });
});

test("its own failures have the exit codes that env uses, and run nothing", async () => {
  const { run, runs, where } = await start({ principals: { a: { token: "a", namespace: "a" } } });
  expect(await run([], "true")).toMatchObject({ code: 125, stderr: expect.stringContaining("a token is required") });
  expect(await run(["--input", "absent"], "true")).toMatchObject({
    code: 125,
    stderr: expect.stringContaining("absent"),
  });
  expect((await run(["--ttl", "5"], "true")).code).toBe(125);
  expect((await run(["--unknown"], "true")).code).toBe(125);
  expect(runs()).toBe(0);
  const missing = await oncecache(["run", "--token", "a", "--timeout", "30s", "./absent"], where);
  expect(missing).toMatchObject({ code: 127, stderr: "oncecache: ./absent: command not found\n" });
});
