import { acknowledge } from "./acknowledgement.js";
import { serveCached } from "./cached/serve.js";
import { findRoute } from "./config/settings.js";
import type { Context } from "./context.js";
import type { Call } from "./http/call.js";
import { passThrough } from "./pass-through.js";

async function route(context: Context, call: Call): Promise<void> {
  const { settings, upstream, metrics } = context;
  const { method, path } = call;
  if (!upstream.contains(path)) return call.refuse(400, "the request target must be a path under the upstream's URL");

  if (method === "GET" && path === settings.metricsPath) {
    const { registry } = metrics;
    const text = await registry.metrics();
    return void call.response.writeHead(200, { "content-type": registry.contentType }).end(text);
  }
  if (method === "POST" && path === settings.ackPath && settings.routes.some((each) => each.acknowledge)) {
    return acknowledge(context, call);
  }

  const found = findRoute(settings.routes, method, path);
  if (found) return serveCached(context, call, found);
  metrics.requests.inc({ route: "", outcome: "passed" });
  return passThrough(context, call);
}

/** Resolves when the response has ended and so has the work that it started. It never rejects. */
export async function dispatch(context: Context, call: Call): Promise<void> {
  try {
    await route(context, call);
  } catch (error) {
    if (!call.request.errored) context.logger.error({ err: error }, "request failed");
    call.refuse(500, "internal error");
  }
  await call.ended;
  call.buffers.release();
}
