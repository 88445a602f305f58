import type { IncomingHttpHeaders } from "node:http";
import { isIP } from "node:net";
import { ErrorReason } from "../../../proto/gen/oncecache/v1/error_pb.js";
import { isLoopback } from "../config/address.js";
import { CoordinatorError } from "../core/error.js";

/** How the coordinator listens. */
export interface Exposure {
  readonly loopback: boolean;
  readonly tls: boolean;
}

function refused(field: string, message: string): CoordinatorError {
  return new CoordinatorError(ErrorReason.PERMISSION_DENIED, message, { field });
}

function hostOf(authority: string): string {
  const [, ipv6, name] = /^(?:\[([\da-f:.]+)\]|([\w.-]+?)\.?)(?::\d+)?$/.exec(authority) ?? [];
  return ipv6 ?? name ?? "";
}

/**
 * Keeps web pages from using the rights of a caller without a token. A page on another site gives itself away by
 * Origin or Sec-Fetch-Site. One that points its own name at this address (DNS rebinding) passes both, so Host has to
 * be a name that no stranger controls.
 */
export function guardAgainstPages(
  headers: IncomingHttpHeaders,
  { loopback, tls }: Exposure,
  allowedHosts: readonly string[],
): void {
  const authority = String(headers[":authority"] ?? headers.host ?? "").toLowerCase();
  const origin = headers.origin?.toLowerCase();
  const site = headers["sec-fetch-site"];
  if (origin !== undefined && origin !== `http://${authority}` && origin !== `https://${authority}`) {
    throw refused("origin", "a page from another Origin may not call without a token");
  }
  if (site !== undefined && site !== "same-origin" && site !== "none") {
    throw refused("sec-fetch-site", "a page from another site may not call without a token");
  }

  const host = hostOf(authority);
  // With TLS, a browser stops at a certificate that does not carry the page's name.
  if (tls || isLoopback(host) || allowedHosts.some((allowed) => allowed.toLowerCase() === host)) return;
  // On a network the coordinator cannot know its names until it is told them. A page's writes all carry an Origin.
  if (!loopback && (isIP(host) !== 0 || (allowedHosts.length === 0 && origin === undefined))) return;
  throw refused("host", "the request's Host is not a name of this coordinator; if it is, add it to allowedHosts");
}
