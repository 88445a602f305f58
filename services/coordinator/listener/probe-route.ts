import type { Readiness } from "../rpc/health-rpc.js";
import { type HttpRoute, respondJson } from "./route.js";

/**
 * `/healthz` says that the process answers, so a lost Redis never gets it restarted. `/readyz` says that it can
 * serve, so traffic moves elsewhere. They tell nothing else, and need no token.
 */
export function probeRoute({ ready }: Readiness): HttpRoute {
  return (_request, response, path) => {
    if (path !== "/healthz" && path !== "/readyz") return undefined;
    const ok = path === "/healthz" || ready();
    respondJson(response, ok ? 200 : 503, { status: ok ? "ok" : "unavailable" });
    return Promise.resolve();
  };
}
