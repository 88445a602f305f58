import { pipeline } from "node:stream";
import { findRoute } from "./config/settings.js";
import type { Context } from "./context.js";
import type { Call } from "./http/call.js";
import { toLines, withAdded } from "./http/fields.js";
import { loggedPath } from "./http/paths.js";
import { pathPrefix } from "./keys/request-key.js";
import { describeFailure, type UpstreamResponse } from "./upstream.js";

/** For a request that a route covers, but that the cache cannot answer. */
interface Bypass {
  /** The request's body, if it has been read. */
  readonly body: Buffer | undefined;
  readonly cacheStatus: string;
  readonly timeoutMs: number | undefined;
}

const SAFE_METHODS = ["GET", "HEAD", "OPTIONS", "TRACE", "QUERY"];

/** Streams a response to its one caller. If either side breaks, so does the other. */
export function relay(call: Call, { status, fields, body }: UpstreamResponse, cacheStatus?: string): void {
  const { response } = call;
  void call.ended.then(() => body.destroy());
  if (call.hungUp.aborted) return;
  response.writeHead(status, toLines(cacheStatus ? withAdded(fields, "cache-status", cacheStatus) : fields));
  if (call.method === "HEAD") return void response.end();
  // An event stream may be silent for a long time after its head.
  if (body.readableLength === 0) response.flushHeaders();
  pipeline(body, response, () => {});
}

/** RFC 9111, section 4.4: a successful write to a path makes what was cached of it out of date. */
async function invalidateReads({ settings, cache, logger }: Context, { method, path }: Call): Promise<void> {
  if (SAFE_METHODS.includes(method) || !findRoute(settings.routes, "GET", path)) return;
  try {
    await cache.invalidate({ prefix: pathPrefix(settings.upstreamName, "GET", path) });
  } catch (error) {
    logger.warn({ path: loggedPath(path), error: (error as Error).message }, "a write could not invalidate its path");
  }
}

/** Sends the request on as it came. Nobody else wants its answer, so it ends when the caller leaves. */
export async function passThrough(context: Context, call: Call, bypass?: Bypass): Promise<void> {
  const { upstream, metrics, logger } = context;
  const { method, target, path, fields, hungUp } = call;
  if (hungUp.aborted) return;
  const body = call.hasBody ? (bypass?.body ?? call.request) : undefined;
  const ending = new AbortController();
  hungUp.addEventListener("abort", () => ending.abort());
  if (bypass?.timeoutMs) {
    const timer = setTimeout(() => ending.abort(new DOMException("timed out", "TimeoutError")), bypass.timeoutMs);
    void call.ended.then(() => clearTimeout(timer));
  }

  metrics.upstreamRequests.inc();
  try {
    const response = await upstream.send({ method, target, fields, body, signal: ending.signal });
    if (!bypass && response.status < 400) await invalidateReads(context, call);
    relay(call, response, bypass?.cacheStatus);
  } catch (error) {
    if (hungUp.aborted) return;
    metrics.upstreamFailures.inc();
    logger.warn({ method, path: loggedPath(path), error: (error as Error).message }, "upstream failed");
    const { status, message } = describeFailure(error);
    call.refuse(status, message);
  }
}
