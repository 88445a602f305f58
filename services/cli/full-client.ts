import type { Cache } from "../../clients/typescript/api.js";
import { type ClientFlags, connectOptions, timeoutMsOf } from "./client-flags.js";

/** Loads the streaming client, for leases and for values too large for a unary call. */
export async function connectForBytes(flags: ClientFlags): Promise<Cache<Uint8Array>> {
  const { connect } = await import("../../clients/typescript/index.js");
  const timeout = `${timeoutMsOf(flags)}ms`;
  return connect({ ...connectOptions(flags), codec: "bytes", copyBytes: false, mirror: false, timeout });
}

/** The client takes a cache fault for a miss, but a command has to tell the two apart. */
export async function withoutDegrading<T>(
  flags: ClientFlags,
  use: (cache: Cache<Uint8Array>) => Promise<T>,
): Promise<T> {
  const cache = await connectForBytes(flags);
  const faults: Error[] = [];
  cache.on("degraded", ({ error }) => faults.push(error));
  try {
    const result = await use(cache);
    if (faults.length > 0) throw faults[0];
    return result;
  } finally {
    await cache.close();
  }
}
