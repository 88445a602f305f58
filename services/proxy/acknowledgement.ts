import { CacheError } from "oncecache";
import { decodeResponse } from "./cached/stored-response.js";
import type { Context } from "./context.js";
import type { Call } from "./http/call.js";
import { KEY_PREFIX, sha256 } from "./keys/request-key.js";

const MAX_BODY_BYTES = 1024;
const ACK_ID = /^([0-9a-f]{32}(?:\.[0-9a-f]{64}){1,2})\.([0-9a-f]{32})$/;
/** An entry that is being computed again is no longer the one that was acknowledged, so there is no point in waiting. */
const ACQUIRE_TIMEOUT_MS = 10_000;

/**
 * An id names the entry and holds a random secret that is stored with it. So any proxy can check it with no shared
 * key, and only somebody who was sent the response can have it.
 */
export function ackId(key: string, secret: string): string {
  return `${key.slice(KEY_PREFIX.length).replaceAll("/", ".")}.${secret}`;
}

/** Lets a secret be checked with Inspect, so that a wrong one neither moves the value nor renews its protection. */
export function ackTag(secret: string): string {
  return `ack:${sha256(secret)}`;
}

function idIn(body: string): string {
  try {
    return String(JSON.parse(body).id);
  } catch {
    return body.trim();
  }
}

async function markDelivered({ cache }: Context, key: string, secret: string): Promise<boolean> {
  const entry = await cache.inspect(key);
  if (!entry?.tags.includes(ackTag(secret))) return false;
  if (entry.state === "DELIVERED") return true;

  const handle = await cache.acquire(key, { signal: AbortSignal.timeout(ACQUIRE_TIMEOUT_MS) });
  // The entry may have been replaced since it was inspected.
  const same = handle.hit && decodeResponse(handle.value)?.ackSecret === secret;
  await handle.release(same ? "delivered" : "failed");
  return same;
}

/** Takes an id, bare or as `{"id": …}`, and ends its entry's protection. */
export async function acknowledge(context: Context, call: Call): Promise<void> {
  const refuse = (outcome: string, status: number, message: string): void => {
    context.metrics.acknowledgements.inc({ outcome });
    call.refuse(status, message);
  };
  const body = await call.readBody(MAX_BODY_BYTES);
  const [, name, secret] = ACK_ID.exec(idIn(body?.toString() ?? "")) ?? [];
  if (!name || !secret) return refuse("malformed", 400, "the body must be the value of an Oncecache-Ack-Id header");

  try {
    const known = await markDelivered(context, KEY_PREFIX + name.replaceAll(".", "/"), secret);
    if (!known) return refuse("unknown", 404, "no stored response has this id");
  } catch (error) {
    if (!(error instanceof CacheError || error instanceof DOMException)) throw error;
    return refuse("unavailable", 503, "the coordinator did not take the acknowledgement");
  }
  context.metrics.acknowledgements.inc({ outcome: "accepted" });
  call.response.writeHead(204).end();
}
