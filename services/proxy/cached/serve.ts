import { CacheError, type Outcome } from "oncecache";
import type { Route } from "../config/schema.js";
import type { Context } from "../context.js";
import { directivesOf } from "../http/cache-control.js";
import type { Call } from "../http/call.js";
import { loggedPath } from "../http/paths.js";
import { passThrough, relay } from "../pass-through.js";
import type { Answer, Result, WholeAnswer } from "./answer.js";
import { lookUp } from "./look-up.js";
import { BYPASS_STATUS, reply } from "./reply.js";

/** Only the upstream can answer these. */
const UPSTREAM_CONDITIONS = ["range", "if-match", "if-unmodified-since"];
/** Longer than the client waits for a coordinator, so a caller who leaves at once still gets its query started. */
const LINGER_MS = 2000;

/** Ends the wait of a caller who has left, or each retry of a long query would hold its body until the answer came. */
async function lookUpWhileWanted(
  context: Context,
  call: Call,
  route: Route,
  body: Buffer,
): Promise<Answer | undefined> {
  const wait = new AbortController();
  let timer: NodeJS.Timeout | undefined;
  const linger = (): void => {
    timer = setTimeout(() => wait.abort(), LINGER_MS);
  };
  call.hungUp.addEventListener("abort", linger);
  try {
    return await lookUp(context, { call, route, body }, wait.signal);
  } finally {
    call.hungUp.removeEventListener("abort", linger);
    clearTimeout(timer);
  }
}

async function deliver(call: Call, answer: WholeAnswer): Promise<void> {
  const { entry, response } = answer;
  // A written response proves too little where acknowledgement was asked for, and a HEAD is not the awaited retry.
  const writingCounts = !response.ackSecret && !(call.method === "HEAD" && entry?.handle.state === "PROTECTED");
  let outcome: Outcome = "failed";
  try {
    if (!call.hungUp.aborted) reply(call, answer);
    if (writingCounts) outcome = await call.ended;
  } finally {
    await entry?.handle.release(outcome);
  }
}

async function answerCall(context: Context, call: Call, route: Route): Promise<Result> {
  const wantsUpstream =
    UPSTREAM_CONDITIONS.some((name) => call.fields.has(name)) ||
    (route.requireFreshness && directivesOf(call.fields).has("no-store"));
  const body = wantsUpstream ? undefined : await call.readBody(context.settings.limits.maxRequestBytes);
  const answer = body && (await lookUpWhileWanted(context, call, route, body));

  if (!answer) await passThrough(context, call, { body, cacheStatus: BYPASS_STATUS, timeoutMs: route.timeout });
  else if ("stream" in answer) relay(call, answer.stream, BYPASS_STATUS);
  else await deliver(call, answer);
  return answer?.result ?? "bypass";
}

/** Answers a request that a route covers, and accounts for it with one log line. */
export async function serveCached(context: Context, call: Call, route: Route): Promise<void> {
  const { metrics, logger } = context;
  const startMs = performance.now();
  const outcome = await answerCall(context, call, route).catch((error: unknown) => {
    if (call.hungUp.aborted || call.request.errored) return "abandoned";
    if (!(error instanceof CacheError)) throw error;
    call.refuse(502, error.message);
    return "refused";
  });
  const delivered = (await call.ended) === "delivered";
  const elapsedMs = performance.now() - startMs;

  metrics.requests.inc({ route: route.match.name, outcome });
  metrics.duration.observe({ outcome }, elapsedMs / 1000);
  if (!delivered) metrics.failedDeliveries.inc({ route: route.match.name });
  // The query stays out, as it may hold a credential.
  const { method, path, response } = call;
  const status = response.headersSent ? response.statusCode : undefined;
  logger.info(
    { method, path: loggedPath(path), status, outcome, delivered, durationMs: Math.round(elapsedMs) },
    "request",
  );
}
