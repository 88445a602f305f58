import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { scratchFolder } from "./scratch.js";
import { bytes, clientFor, codeOf, eventually, exchange, stubAs } from "./transports.js";

const configWith = (allow) =>
  JSON.stringify({
    principals: {
      owner: { tokenFile: "owner", namespace: "a" },
      guest: { tokenFile: "guest", namespace: "b", grants: [{ namespace: "a", allow, reason: "shares the work" }] },
    },
  });

async function start() {
  const folder = scratchFolder();
  const write = (name, text) => writeFileSync(join(folder, name), text);
  write("owner", "owner");
  write("guest", "guest");
  write("config.json", configWith(["read", "write"]));
  const { url, reload } = await startTestCoordinator({ config: join(folder, "config.json"), leaseTtl: "1h" });
  const change = (name, text) => {
    write(name, text);
    return reload();
  };
  return { url, change, owner: stubAs(url, "owner"), guest: stubAs(url, "guest") };
}

async function drain(responses) {
  while (!(await responses.next()).done);
}

const address = { namespace: "a", key: "k" };

test.each([
  ["a revoked token", "guest", "rotated", "Unauthenticated"],
  ["a principal that may no longer read", "config.json", configWith(["write"]), "PermissionDenied"],
])("%s loses its open streams and their leases, and nobody else does", async (_, file, text, code) => {
  const { change, owner, guest } = await start();
  const [kept, watch] = [owner, guest].map((stub) => stub.watch({ namespace: "a" })[Symbol.asyncIterator]());
  const operations = [{ id: 1, request: { case: "acquire", value: address } }];
  const stream = exchange(guest, { hello: { namespace: "a", watch: true }, operations });
  await Promise.all([kept.next(), watch.next(), stream.next()]);
  await eventually(async () => expect((await owner.inspect(address)).entry?.computing).toBe(true));
  const ends = Promise.all([codeOf(drain(watch)), codeOf(drain(stream))]);

  await change(file, text);
  expect(await ends).toEqual([code, code]);
  expect((await owner.acquire(address)).result.case).toBe("lease");
  await owner.set(address);
  expect((await kept.next()).value.event.case).toBe("invalidation");
});

test("a caller revoked while it waits is not given the value", async () => {
  const { change, owner, guest } = await start();
  const lease = (await owner.acquire(address)).result.value.token;
  const waiter = codeOf(guest.acquire(address));
  await eventually(async () => expect((await owner.inspect(address)).entry.waiters).toBe(1));
  await change("guest", "rotated");
  await owner.publish({ ...address, lease, value: bytes("1") });
  expect(await waiter).toBe("Unauthenticated");
});

test("a waiter that loses the right to write is not given the lease", async () => {
  const { change, owner, guest } = await start();
  const lease = (await owner.acquire(address)).result.value.token;
  const waiter = guest.acquire(address).then(({ result }) => result.case, String);
  await eventually(async () => expect((await owner.inspect(address)).entry.waiters).toBe(1));
  await change("config.json", configWith(["read"]));
  await owner.fail({ ...address, lease });
  expect(await waiter).toMatch(/bypass|permission_denied/);
  expect((await owner.acquire({ ...address, noWait: true })).result.case).toBe("lease");
});

test("a client whose token is revoked stops serving from its mirror", async () => {
  const { url, change } = await start();
  const cache = clientFor(url, { token: "guest" });
  await cache.getOrCompute("k", () => 1);
  await change("guest", "rotated");
  await eventually(() => expect(cache.get("k")).rejects.toMatchObject({ code: "UNAUTHENTICATED" }));
});
