import { spawnSync } from "node:child_process";

/** Whether a suite has what it needs. CI sets ONCECACHE_REQUIRE_ALL, and there a missing thing fails the run. */
export function available(what, present) {
  if (!present && process.env.ONCECACHE_REQUIRE_ALL) throw new Error(`${what} is required but missing`);
  if (!present) console.warn(`left out: tests that need ${what}`);
  return Boolean(present);
}

export function hasCommand(command) {
  return available(command, spawnSync("sh", ["-c", 'command -v "$0"', command]).status === 0);
}

/** The folder of public test data, or undefined. */
export function testData() {
  const folder = process.env.ONCECACHE_TEST_DATA;
  return available("ONCECACHE_TEST_DATA", folder) ? folder : undefined;
}
