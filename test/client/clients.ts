import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { connect } from "oncecache";
import { expect, onTestFinished } from "vitest";
import { startForTest } from "../support/processes.js";

/** Long enough that a loaded machine never degrades a client whose timeout is not under test. */
const PATIENT = "20s";

export const eventually = (read) => expect.poll(read, { timeout: 20_000, interval: 10 });

/** A client that closes when the current test ends. */
export function clientOf({ url }, options = {}) {
  const cache = connect({ url, timeout: PATIENT, ...options });
  onTestFinished(() => cache.close());
  return cache;
}

export async function connectedClientOf(coordinator, options) {
  const cache = clientOf(coordinator, options);
  await eventually(() => cache.stats().connected).toBe(true);
  return cache;
}

export function nextEvent(cache, event) {
  return new Promise((resolve) => cache.on(event, resolve));
}

/** A computation that runs until the test ends it. */
export function computation() {
  const control = { runs: 0 };
  const result = new Promise((finish, fail) => Object.assign(control, { finish, fail }));
  control.started = new Promise((started) => {
    control.run = () => {
      control.runs++;
      started();
      return result;
    };
  });
  return control;
}

export function mustNotRun() {
  throw new Error("this computation was not expected to run");
}

export const withCode = (code) => expect.objectContaining({ name: "CacheError", code });

export async function waitersOn(cache, key, count) {
  await eventually(async () => (await cache.inspect(key))?.waiters).toBe(count);
}

/** Reads the key until the mirror answers it. */
export async function mirrored(cache, key) {
  await eventually(async () => {
    const before = cache.stats().mirrorHits;
    await cache.get(key);
    return cache.stats().mirrorHits - before;
  }).toBe(1);
}

/** A loopback address where nothing listens. */
export async function deadAddress() {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${server.address().port}`;
  await once(server.close(), "close");
  return { url };
}

/** A client in another process. `run(step, input)` calls `step({ cache, oncecache }, input)` there, from its source. */
export async function peerOf({ url }, options = {}) {
  const script = fileURLToPath(new URL("peer.mjs", import.meta.url));
  const settings = JSON.stringify({ url, timeout: PATIENT, ...options });
  const peer = startForTest(process.execPath, [script, settings], { stdio: ["ignore", "pipe", "pipe", "ipc"] });
  await peer.printed(/connected/);
  const runs = [];
  peer.child.on("message", ({ id, result, error }) =>
    error ? runs[id].reject(new Error(error)) : runs[id].resolve(result),
  );
  const run = (step, input) =>
    new Promise((resolve, reject) => {
      peer.child.send({ id: runs.push({ resolve, reject }) - 1, step: String(step), input });
    });
  return { ...peer, run };
}

/** Runs a module's text to its end, with `connect` in scope. */
export function runScript(body, env = {}) {
  const source = `import { connect } from "oncecache";\n${body}`;
  return startForTest(process.execPath, ["--input-type=module", "-e", source], { env }).exited;
}

export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), "oncecache-client-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}
