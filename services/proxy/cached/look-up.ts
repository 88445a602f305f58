import { CacheError, type Handle } from "oncecache";
import type { Context } from "../context.js";
import { requestKey, variantOf } from "../keys/request-key.js";
import type { Answer, CachedCall, WholeAnswer } from "./answer.js";
import { Fill, SHARED_RESPONSE } from "./fill.js";
import { decodeResponse } from "./stored-response.js";

/** The plain key, then a variant's, and one more in case the upstream has changed what it varies on. */
const MAX_KEYS_TRIED = 3;

type Acquired = { handle: Handle<Uint8Array> } | { shared: WholeAnswer } | undefined;

async function acquire(context: Context, { route }: CachedCall, key: string, signal: AbortSignal): Promise<Acquired> {
  const poll = context.polls.get(route);
  const options = { tags: route.tags, subject: poll?.subject, fingerprint: poll?.fingerprint, signal };
  try {
    return { handle: await context.cache.acquire(key, options) };
  } catch (error) {
    // A request that has ended three proxies in a row is not handed to a fourth.
    if (!(error instanceof CacheError) || error.code === "LEASES_ABANDONED" || signal.aborted) throw error;
    const response = error.producerCode === SHARED_RESPONSE && error.data ? decodeResponse(error.data) : undefined;
    if (response) return { shared: { result: "joined", response } };
    context.logger.warn({ code: error.code, error: error.message }, "the coordinator refused; going on without it");
    return undefined;
  }
}

function readHit(context: Context, key: string, handle: Handle<Uint8Array>): WholeAnswer | undefined {
  const response = decodeResponse(handle.value);
  const entry = { key, handle, stored: handle.state !== undefined };
  if (response) return { result: handle.source === "joined" ? "joined" : "hit", response, entry };
  context.logger.warn({ key }, "the entry is not a stored response; removing it");
  context.cache.invalidate({ key }).catch(() => {});
  return undefined;
}

/** A protected variant outlives the entry under the plain key, which is what would have led to it. */
async function storedVariantKey(context: Context, cached: CachedCall, plainKey: string): Promise<string | undefined> {
  const vary = context.varyHints.get(cached.route);
  if (!vary) return undefined;
  const key = `${plainKey}/${variantOf(vary, cached.call.fields)}`;
  return (await context.cache.inspect(key).catch(() => undefined)) && key;
}

/**
 * Finds a request's answer: stored, on its way to another caller, or fetched now. Undefined means that the caller
 * has to go to the upstream by itself. `signal` ends only a wait for somebody else's request.
 *
 * The first response to a request is stored under its plain key. A request that differs in a header named by that
 * response's Vary goes on to a key of its own.
 */
export async function lookUp(context: Context, cached: CachedCall, signal: AbortSignal): Promise<Answer | undefined> {
  const { call, route, body } = cached;
  const { path, query, fields } = call;
  const plainKey = requestKey(context.settings.upstreamName, route, { path, query, fields, body });
  let key = (await storedVariantKey(context, cached, plainKey)) ?? plainKey;

  for (let tried = 0; tried < MAX_KEYS_TRIED; tried++) {
    const acquired = await acquire(context, cached, key, signal);
    if (!acquired) return undefined;
    const handle = "handle" in acquired ? acquired.handle : undefined;
    if (handle && !handle.hit && handle.source !== "bypass") return new Fill(context, cached, key, handle).run();

    const found = "shared" in acquired ? acquired.shared : handle?.hit ? readHit(context, key, handle) : undefined;
    const variant = found && variantOf(found.response.vary, fields);
    if (found && variant === found.response.variant) return found;
    // Nobody received the entry through this request, and "failed" is the report that takes no protection away.
    await handle?.release("failed");
    if (!found) return undefined;
    context.varyHints.set(route, found.response.vary);
    key = `${plainKey}/${variant}`;
  }
  return undefined;
}
