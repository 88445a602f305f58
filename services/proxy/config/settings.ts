import { mayClimb } from "../http/paths.js";
import { METAGRAPH_ROUTES } from "./metagraph.js";
import { type Config, DEFAULT_LIMITS, type Limits, type Route, routeSchema } from "./schema.js";

/** Everything a proxy works from, with defaults applied. */
export interface Settings {
  readonly upstream: URL;
  /** Part of every key, so that proxies for different services can share a namespace. */
  readonly upstreamName: string;
  /** The first that matches a request applies. */
  readonly routes: readonly Route[];
  readonly ackPath: string;
  readonly metricsPath: string;
  readonly unshareableTtlMs: number;
  readonly limits: Limits;
}

const DEFAULT_ROUTE = routeSchema.parse({ match: "GET /*", requireFreshness: true });

/** `addedRoutes` come from the command line. Unlike the file's and a preset's, they leave the default route in place. */
export function settingsOf(config: Config, addedRoutes: readonly Route[] = []): Settings {
  if (config.upstream === undefined) throw new Error("name the server to proxy with --upstream, or in the file");
  const upstream = new URL(config.upstream);
  const named = [...(config.routes ?? []), ...(config.preset ? METAGRAPH_ROUTES : [])];
  return {
    upstream,
    upstreamName: config.upstreamName ?? upstream.href.replace(/\/+$/, ""),
    routes: [...named, ...addedRoutes, ...(named.length === 0 ? [DEFAULT_ROUTE] : [])],
    ackPath: config.ackPath ?? "/ack",
    metricsPath: config.metricsPath ?? "/metrics",
    unshareableTtlMs: config.unshareableTtl ?? 120_000,
    limits: config.limits ?? DEFAULT_LIMITS,
  };
}

export function findRoute(routes: readonly Route[], method: string, path: string): Route | undefined {
  const wanted = method === "HEAD" ? "GET" : method;
  // The upstream may read /public/..%2Faccount as /account, to which the sharing rules of /public/* must not apply.
  const isUnder = (prefix: string): boolean => path.startsWith(prefix) && !mayClimb(path);
  return routes.find(
    ({ match }) => match.method === wanted && (match.isPrefix ? isUnder(match.path) : path === match.path),
  );
}
