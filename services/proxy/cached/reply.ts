import { pipeline } from "node:stream";
import { ackId } from "../acknowledgement.js";
import type { Call } from "../http/call.js";
import { chooseCoding, ENCODERS } from "../http/codings.js";
import { type Fields, first, listOf, toLines, withAdded } from "../http/fields.js";
import type { WholeAnswer } from "./answer.js";

export const BYPASS_STATUS = "oncecache; fwd=bypass";
const ACK_HEADER = "oncecache-ack-id";
const BODY_FIELDS = ["content-type", "content-language", "content-encoding", "content-length"];

/** RFC 9211. */
function cacheStatus({ result, response, entry }: WholeAnswer): string {
  if (result === "bypass") return BYPASS_STATUS;
  if (result === "hit") return `oncecache; hit${entry?.handle.state === "PROTECTED" ? "; detail=protected" : ""}`;
  const parameters = ["oncecache", "fwd=miss", `fwd-status=${response.status}`];
  if (result === "joined") parameters.push("collapsed");
  if (entry?.stored) parameters.push("stored");
  if (result === "degraded") parameters.push("detail=degraded");
  return parameters.join("; ");
}

function callerHasIt(request: Fields, response: Fields): boolean {
  const wanted = request.get("if-none-match")?.join(",");
  if (wanted === undefined) {
    return Date.parse(first(response, "last-modified") ?? "") <= Date.parse(first(request, "if-modified-since") ?? "");
  }
  // The comparison is the weak one, so only the quoted part counts.
  const etag = first(response, "etag")?.replace(/^W\//, "");
  const offered: string[] = wanted.match(/"[^"]*"/g) ?? [wanted.replace(/^W\//, "")];
  return wanted === "*" || (etag !== undefined && offered.includes(etag));
}

/** Writes a response from memory, in the coding that the caller prefers. */
export function reply(call: Call, answer: WholeAnswer): void {
  const { response: stored, entry } = answer;
  const { response } = call;
  const coding = chooseCoding(call.fields, stored.fields, stored.body.length);
  const fields = new Map(withAdded(stored.fields, "cache-status", cacheStatus(answer)));
  if (!listOf(fields, "vary").includes("accept-encoding")) {
    fields.set("vary", [[...(fields.get("vary") ?? []), "Accept-Encoding"].join(", ")]);
  }
  if (entry) fields.set("age", [String(Math.max(0, Math.floor((Date.now() - stored.bornAtMs) / 1000)))]);
  if (entry?.stored && stored.ackSecret) fields.set(ACK_HEADER, [ackId(entry.key, stored.ackSecret)]);
  if (coding) {
    fields.set("content-encoding", [coding]);
    // A strong tag would promise the same bytes as the upstream's.
    const etag = first(fields, "etag");
    if (etag?.startsWith('"')) fields.set("etag", [`W/${etag}`]);
  } else if (stored.status !== 204) {
    fields.set("content-length", [String(stored.body.length)]);
  }

  const notModified = entry !== undefined && callerHasIt(call.fields, stored.fields);
  if (notModified) for (const name of BODY_FIELDS) fields.delete(name);
  call.dropIfStalled();
  response.writeHead(notModified ? 304 : stored.status, toLines(fields));
  if (notModified || call.method === "HEAD") response.end();
  else if (!coding) response.end(stored.body);
  else pipeline(ENCODERS[coding]().end(stored.body), response, () => {});
}
