import { expect } from "vitest";
import { serve, startForTest } from "../support/processes.js";
import { eventually } from "../support/redis.js";

/** Coordinators in processes of their own, on one Redis. */
export function startCoordinators(count, redisUrl, args = []) {
  return Promise.all(Array.from({ length: count }, () => serve(["--redis", redisUrl, ...args])));
}

/** A client in a process of its own. `ask` runs one of the steps in member.mjs. */
export async function startMember(name, options) {
  const args = ["test/redis/member.mjs", JSON.stringify({ name, ...options })];
  const started = startForTest(process.execPath, args, { stdio: ["ignore", "pipe", "pipe", "ipc"] });
  const unanswered = new Map();
  started.child.on("message", ({ id, result, error }) => {
    if (error) unanswered.get(id).reject(new Error(error));
    else unanswered.get(id).resolve(result);
  });
  await started.printed(/connected/);
  return {
    ...started,
    name,
    connections: () => Array.from(started.output.stdout.matchAll(/connected to (\S+)/g), (match) => match[1]),
    ask: (step, ...args) =>
      new Promise((resolve, reject) => {
        const id = unanswered.size;
        unanswered.set(id, { resolve, reject });
        started.child.send({ id, step, args });
      }),
  };
}

/** Waits until every member's load has made `count` more calls. */
export async function untilCalls(members, count) {
  for (const [member, before] of await Promise.all(members.map(async (each) => [each, await each.ask("countCalls")]))) {
    await eventually(async () => expect(await member.ask("countCalls")).toBeGreaterThan(before + count));
  }
}
