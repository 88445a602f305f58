import { readFile } from "node:fs/promises";
import { ErrorReason } from "../../../proto/gen/oncecache/v1/error_pb.js";
import { CoordinatorError } from "../core/error.js";
import { type HttpRequest, type HttpResponse, type HttpRoute, respond, respondJson } from "../listener/route.js";
import type { ServiceContext } from "../service/context.js";
import { parseQuery } from "../state/target.js";
import { History } from "./history.js";
import { Reporter } from "./reporter.js";

/** Leaves no room for a slash or a second dot, so it names nothing outside the page's folder. */
const ASSET_PATH = /^\/status\/([a-z-]{1,32}\.(js|css|svg))$/;

const MEDIA_TYPES: Record<string, string> = {
  html: "text/html; charset=utf-8",
  js: "text/javascript; charset=utf-8",
  css: "text/css; charset=utf-8",
  svg: "image/svg+xml",
};

/** Trusted Types with no policy makes the browser refuse any string as markup, should a change ever try one. */
const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join("; ");

/** The files hold nothing of the cache, and have to load before anybody can type a token. */
async function serveFile(response: HttpResponse, name: string, extension: string): Promise<void> {
  const body = await readFile(new URL(`page/${name}`, import.meta.url)).catch((error: NodeJS.ErrnoException) => {
    throw error.code === "ENOENT" ? new CoordinatorError(ErrorReason.NOT_FOUND, "there is no such file") : error;
  });
  const headers = {
    "content-type": MEDIA_TYPES[extension] as string,
    "content-security-policy": CONTENT_SECURITY_POLICY,
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
  };
  respond(response, 200, headers, body);
}

/** The status page at `/`, its files and its data. Traffic is sampled until `stopping` aborts. */
export function statusRoutes(context: ServiceContext, stopping: AbortSignal): HttpRoute {
  const history = new History(context.activity.namespaces, context.clock);
  stopping.addEventListener("abort", () => history.stop(), { once: true });
  const reporter = new Reporter(context, history);

  async function serveData(request: HttpRequest, response: HttpResponse): Promise<void> {
    const principal = context.access.authenticate(request.headers);
    const only = parseQuery(request.url ?? "", ["namespace"]).get("namespace") || undefined;
    respondJson(response, 200, await reporter.report(principal, only));
  }

  return (request, response, path) => {
    if (request.method !== "GET" && request.method !== "HEAD") return undefined;
    if (path === "/") return serveFile(response, "index.html", "html");
    if (path === "/status/data") return serveData(request, response);
    const [, name, extension = ""] = ASSET_PATH.exec(path) ?? [];
    return name === undefined ? undefined : serveFile(response, name, extension);
  };
}
