import { createClient } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-node";
import { CacheService } from "oncecache/proto";
import { startCoordinator } from "oncecache/server";
import { onTestFinished } from "vitest";

/** A plain generated stub, over Connect and HTTP/1.1. */
export function stubFor(url, service = CacheService) {
  return createClient(service, createConnectTransport({ baseUrl: url, httpVersion: "1.1" }));
}

/** A coordinator in this process, on a free port, until the current test ends. `stub` makes unary calls to it. */
export async function startTestCoordinator(options = {}) {
  const coordinator = await startCoordinator({ listen: "127.0.0.1:0", ...options });
  onTestFinished(() => coordinator.close());
  return Object.assign(coordinator, { stub: stubFor(coordinator.url) });
}
