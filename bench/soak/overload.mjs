import { randomUUID } from "node:crypto";
import { connect } from "oncecache";
import { openClient } from "../harness/client.mjs";
import { expectSame, noise } from "../harness/values.mjs";

/**
 * Uploads three times `maxInFlightBytes` at once. Some uploads must be refused by the limit's name, and afterwards
 * the same upload must work. Resolves to the number refused.
 */
export async function overload(url, maxInFlightBytes) {
  const value = noise(2, maxInFlightBytes / 4);
  const options = { url, timeout: "30s", mirror: false, codec: "bytes", copyBytes: false };
  const clients = Array.from({ length: 12 }, () => connect(options));
  const errors = [];
  for (const client of clients) client.on("degraded", ({ error }) => errors.push(error));
  await Promise.all(clients.map((client) => client.inspect("connected")));
  await Promise.all(clients.map((client) => client.set(randomUUID(), value, { ttl: "1s" })));
  await Promise.all(clients.map((client) => client.close()));
  if (errors.length === 0) throw new Error("the overload was not shed");
  for (const error of errors)
    if (error.code !== "OVERLOADED" || !error.message.includes("maxInFlightBytes")) throw error;

  const cache = await openClient(options);
  expectSame(await cache.set("after the overload", value, { ttl: "5s" }), true);
  await cache.close();
  return errors.length;
}
