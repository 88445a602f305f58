import { randomBytes, webcrypto } from "node:crypto";
import { pipeline } from "node:stream";
import type { Handle } from "oncecache";
import { ackTag } from "../acknowledgement.js";
import type { Context } from "../context.js";
import { upstreamAgeMs } from "../http/cache-control.js";
import { DECODERS } from "../http/codings.js";
import { fieldsOf, first, listOf, without } from "../http/fields.js";
import { variantOf } from "../keys/request-key.js";
import { describeFailure, type UpstreamResponse } from "../upstream.js";
import type { Answer, CachedCall } from "./answer.js";
import { sharingOf, tagsOf, varyOf } from "./sharing.js";
import { encodeResponse, type StoredResponse } from "./stored-response.js";

/** The `code` of a failure whose data is a response for the waiters. */
export const SHARED_RESPONSE = "PROXY_RESPONSE";
/** What the coordinator carries to waiters. With a larger error, each of them asks the upstream itself. */
const MAX_SHARED_BYTES = 64 * 1024;
/** Checking more JSON would hold up the event loop. */
const MAX_CHECKED_BYTES = 16 * 2 ** 20;
const JSON_TYPE = /^application\/([\w.-]+\+)?json\s*(;|$)/i;

/** Some upstreams compress although they were asked not to. A decoder also notices a body that was cut short. */
function decoded(response: UpstreamResponse): UpstreamResponse {
  const coding = listOf(response.fields, "content-encoding").join();
  const empty = response.status === 204 || first(response.fields, "content-length") === "0";
  if (empty || coding === "" || coding === "identity")
    return { ...response, fields: without(response.fields, ["content-encoding"]) };
  const decoder = DECODERS.get(coding)?.();
  if (!decoder) return response;
  const fields = without(response.fields, ["content-encoding", "content-length"]);
  return { ...response, fields, body: pipeline(response.body, decoder, () => {}), framed: true };
}

/** Of the bodies that end with their connection, only a JSON object or array shows that it is complete. */
function isWholeJson(body: Buffer): boolean {
  try {
    return body.length <= MAX_CHECKED_BYTES && typeof JSON.parse(body.toString()) === "object";
  } catch {
    return false;
  }
}

function failureResponse(error: unknown): StoredResponse {
  const { status, message } = describeFailure(error);
  const fields = fieldsOf({ "content-type": "application/json" });
  const body = Buffer.from(JSON.stringify({ error: message }));
  return { status, fields, bornAtMs: Date.now(), vary: [], variant: "", body };
}

/** The work of a lease's holder: one upstream request, which goes on whether or not its own caller stays. */
export class Fill {
  constructor(
    readonly context: Context,
    readonly cached: CachedCall,
    readonly key: string,
    readonly handle: Handle<Uint8Array>,
  ) {}

  async run(): Promise<Answer> {
    try {
      return await this.#fetch();
    } catch (error) {
      this.context.metrics.upstreamFailures.inc();
      this.context.logger.warn(
        { route: this.cached.route.match.name, error: (error as Error).message },
        "upstream failed",
      );
      return this.#shareWithWaiters(failureResponse(error));
    }
  }

  async #fetch(): Promise<Answer> {
    const { call, route } = this.cached;
    const { maxResponseBytes } = this.context.settings.limits;
    const stream = decoded(await this.#send());
    const { status, fields } = stream;
    const sharing = sharingOf(route, status, fields, Date.now());
    const maxBytes = sharing.with === "waiters" ? MAX_SHARED_BYTES : maxResponseBytes;
    const worthReading = sharing.with !== "nobody" && !(Number(first(fields, "content-length")) > maxBytes);
    const body = worthReading ? await call.buffers.read(stream.body, maxBytes) : undefined;
    if (body === undefined) {
      await this.#unshare(status);
      return { result: "bypass", stream };
    }

    const vary = varyOf(fields);
    const response: StoredResponse = {
      status,
      fields: without(fields, ["content-length", "age"]),
      bornAtMs: Date.now() - upstreamAgeMs(fields),
      vary,
      variant: variantOf(vary, call.fields),
      body,
    };
    if (sharing.with !== "everybody") return this.#shareWithWaiters(response);
    // Lines of JSON that are cut after the first would parse too, so the type has to promise one document.
    const saysJson = JSON_TYPE.test(first(fields, "content-type") ?? "");
    if (stream.framed || (saysJson && isWholeJson(body))) return this.#publish(response, sharing.ttlMs);
    if (saysJson && body.length <= MAX_CHECKED_BYTES) {
      throw Object.assign(new Error("the connection closed before the JSON body ended"), { code: "TRUNCATED" });
    }
    await this.#unshare(status);
    return { result: "bypass", response };
  }

  /** Asks for the whole, plain response, whatever this one caller has or accepts. */
  #send(): Promise<UpstreamResponse> {
    const { call, route, body } = this.cached;
    this.context.metrics.upstreamRequests.inc();
    return this.context.upstream.send({
      method: route.match.method,
      target: call.target,
      fields: without(call.fields, ["if-none-match", "if-modified-since"]).set("accept-encoding", ["identity"]),
      body: body.length > 0 ? body : undefined,
      signal: route.timeout === undefined ? undefined : AbortSignal.timeout(route.timeout),
    });
  }

  async #publish(fetched: StoredResponse, ttlMs: number | undefined): Promise<Answer> {
    const { key, handle } = this;
    const { route } = this.cached;
    const fields = new Map(fetched.fields);
    if (!fields.has("etag")) {
      const digest = Buffer.from(await webcrypto.subtle.digest("SHA-256", fetched.body));
      fields.set("etag", [`W/"${digest.toString("base64url", 0, 18)}"`]);
    }
    const ackSecret = route.acknowledge ? randomBytes(16).toString("hex") : undefined;
    const response = { ...fetched, fields, ackSecret };
    const tags = [...tagsOf(route, fields), ...(ackSecret ? [ackTag(ackSecret)] : [])];
    try {
      const stored = await handle.publish(encodeResponse(response), { ttl: ttlMs ? `${ttlMs}ms` : undefined, tags });
      return { result: this.#result(), response, entry: { key, handle, stored } };
    } catch (error) {
      // Such as too many tags. Stored without them, the response would outlive their invalidation.
      this.context.logger.warn({ route: route.match.name, error: (error as Error).message }, "response not stored");
      await this.#unshare(response.status);
      return { result: "bypass", response };
    }
  }

  async #shareWithWaiters(response: StoredResponse): Promise<Answer> {
    const data = encodeResponse(response);
    const error = Object.assign(new Error(`the upstream answered ${response.status}`), { code: SHARED_RESPONSE });
    await (data.length > MAX_SHARED_BYTES ? this.#unshare(response.status) : this.handle.fail(error, { data }));
    return { result: this.#result(), response };
  }

  /** An error says nothing about the next response, so only a success keeps later callers from queueing. */
  #unshare(status: number): Promise<void> {
    return this.handle.unshare(status < 400 ? { errorTtl: `${this.context.settings.unshareableTtlMs}ms` } : {});
  }

  #result(): "miss" | "degraded" {
    return this.handle.source === "degraded" ? "degraded" : "miss";
  }
}
