import { connect } from "oncecache";

/** A connected client that ends the run if a call ever goes on without the coordinator, which would flatter it. */
export async function openClient(options) {
  const cache = connect({ timeout: "30s", ...options });
  cache.on("degraded", ({ error }) => {
    console.error(`the client went on without its coordinator: ${error.message}`);
    process.exit(1);
  });
  await cache.inspect("connected");
  return cache;
}
