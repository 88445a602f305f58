import { create } from "@bufbuild/protobuf";
import { toDuration } from "../../../proto/contract/duration.js";
import {
  GetRequestSchema,
  type InvalidateRequest,
  InvalidateRequestSchema,
  type NotStoredReason,
  SetRequestSchema,
} from "../../../proto/gen/oncecache/v1/cache_pb.js";
import { DEFAULT_NAMESPACE } from "../access/access.js";
import type { Address, Hit } from "../core/commands.js";
import { Interrupt } from "../engines/interrupt.js";
import type { CacheService } from "../service/cache-service.js";
import type { Caller } from "../service/caller.js";
import { addressOf } from "./target.js";

/** The service layer's operations, in the state API's terms. */
export class Entries {
  constructor(private readonly cache: CacheService) {}

  async get(caller: Caller, address: Address): Promise<Hit | undefined> {
    return (await this.cache.get(caller, create(GetRequestSchema, address))).hit;
  }

  /** With `ifVersion`, only over that version of the entry; 0 is no entry. A TTL of 0 is none. */
  async set(
    caller: Caller,
    address: Address,
    { value, ttlMs, ifVersion }: { value: Uint8Array; ttlMs: number; ifVersion: number | undefined },
  ): Promise<NotStoredReason> {
    const request = create(SetRequestSchema, { ...address, value, ttl: toDuration(ttlMs) });
    return (await this.cache.set(caller, request, new Interrupt(), ifVersion)).reason;
  }

  delete(caller: Caller, { namespace, key }: Address): Promise<void> {
    return this.#invalidate(caller, namespace, { case: "key", value: key });
  }

  /** Removes every entry whose state key starts with `prefix`, where the caller may. */
  async clear(caller: Caller, prefix: string): Promise<void> {
    if (prefix.indexOf(":") > 0) return this.#clearUnder(caller, addressOf(prefix));

    // With no namespace spelt out, the prefix may be the start of a bare key or of a namespace's name.
    const known = (await this.cache.context.engine.usage()).map(({ namespace }) => namespace);
    const whole = known.filter((namespace) => namespace !== DEFAULT_NAMESPACE && namespace.startsWith(prefix));
    const bareKeys = { namespace: DEFAULT_NAMESPACE, key: prefix };
    const targets = [bareKeys, ...whole.map((namespace) => ({ namespace, key: "" }))];
    const allowed = targets.filter(({ namespace }) => caller.principal.may("delete", namespace));
    // A caller that may not clear what it named is told so.
    if (allowed.length === 0 && prefix !== "") allowed.push(bareKeys);
    for (const target of allowed) await this.#clearUnder(caller, target);
  }

  #clearUnder(caller: Caller, { namespace, key }: Address): Promise<void> {
    return this.#invalidate(caller, namespace, key ? { case: "prefix", value: key } : { case: "all", value: true });
  }

  async #invalidate(caller: Caller, namespace: string, selector: InvalidateRequest["selector"]): Promise<void> {
    await this.cache.invalidate(caller, create(InvalidateRequestSchema, { namespace, selector }), new Interrupt());
  }
}
