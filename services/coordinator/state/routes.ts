import { VERSION } from "../../../proto/contract/version.js";
import type { Address } from "../core/commands.js";
import { invalid } from "../core/error.js";
import { type HttpRequest, type HttpResponse, type HttpRoute, respond, respondJson } from "../listener/route.js";
import type { AdminService } from "../service/admin-service.js";
import type { CacheService } from "../service/cache-service.js";
import { type Caller, unaryCaller } from "../service/caller.js";
import { withBody } from "./body.js";
import { Entries } from "./entries.js";
import { memberOf, scoreOf, ttlMsOf, valueBytesOf } from "./fields.js";
import { parseJsonObject } from "./json-body.js";
import { mediaTypeOf } from "./media-type.js";
import { Refusal, requireStored } from "./refusal.js";
import { SortedSets } from "./sorted-sets.js";
import { stateStats } from "./stats.js";
import { addressOf, decodePercents, parseBound, parseQuery } from "./target.js";

interface Call {
  readonly request: HttpRequest;
  readonly response: HttpResponse;
  readonly caller: Caller;
}

/** By method. */
type Handlers = Partial<Record<string, (call: Call) => Promise<void>>>;

class StateApi {
  readonly #entries: Entries;
  readonly #sortedSets: SortedSets;

  constructor(
    private readonly cache: CacheService,
    private readonly admin: AdminService,
  ) {
    this.#entries = new Entries(cache);
    this.#sortedSets = new SortedSets(cache.context);
  }

  async serve(request: HttpRequest, response: HttpResponse, path: string): Promise<void> {
    const caller = unaryCaller(this.cache.context.access.authenticate(request.headers));
    const handlers = this.#handlersAt(path);
    const handler = handlers[request.method === "HEAD" ? "GET" : String(request.method).toUpperCase()];
    try {
      if (handler) return await handler({ request, response, caller });
      const methods = Object.keys(handlers).join(", ");
      response.setHeader("allow", methods);
      throw new Refusal(405, "METHOD_NOT_ALLOWED", `this path takes ${methods}`);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      respondJson(response, error.status, { error: error.message, reason: error.reason });
    }
  }

  #handlersAt(path: string): Handlers {
    if (path === "/stats" || path === "/health") return { GET: (call) => this.#stats(call, path) };
    const [encodedKey = "", ...rest] = path.slice("/state/".length).split("/");
    const address = addressOf(decodePercents("key", encodedKey));
    switch (rest.map((part) => `/${part}`).join("")) {
      case "":
        return {
          GET: (call) => this.#get(call, address),
          PUT: (call) => this.#put(call, address, undefined),
          DELETE: (call) => this.#delete(call, address),
          ...(encodedKey === "clear" && { POST: (call: Call) => this.#clear(call) }),
        };
      case "/if-absent":
        return { PUT: (call) => this.#put(call, address, 0) };
      case "/zset":
        return { PUT: (call) => this.#add(call, address), DELETE: (call) => this.#remove(call, address) };
      case "/range":
        return { GET: (call) => this.#range(call, address) };
      default:
        // A 404 would pass for a miss.
        throw invalid("key", "has broken percent-encoding: write / as %2F");
    }
  }

  async #stats({ caller, response }: Call, path: "/stats" | "/health"): Promise<void> {
    const stats = stateStats(await this.admin.stats(caller));
    respondJson(response, 200, path === "/stats" ? stats : { status: "ok", version: VERSION, stats });
  }

  async #get({ caller, response }: Call, address: Address): Promise<void> {
    const hit = await this.#entries.get(caller, address);
    if (hit === undefined) return respondJson(response, 404, { error: "there is no such key", reason: "NOT_FOUND" });
    respond(response, 200, { "content-type": mediaTypeOf(hit.value) }, hit.value);
  }

  #put(call: Call, address: Address, ifVersion: 0 | undefined): Promise<void> {
    return this.#write(call, address, async (members) => {
      const entry = { value: valueBytesOf(members), ttlMs: ttlMsOf(members), ifVersion };
      requireStored(await this.#entries.set(call.caller, address, entry));
    });
  }

  async #delete({ caller, response }: Call, address: Address): Promise<void> {
    await this.#entries.delete(caller, address);
    respond(response, 204, {});
  }

  async #clear({ caller, request, response }: Call): Promise<void> {
    const pattern = parseQuery(request.url ?? "", ["pattern"]).get("pattern") ?? "";
    // A pattern sent as a body and overlooked would clear everything.
    await withBody(request, response, this.cache.context, async (body) => {
      if (body.includes("pattern")) throw invalid("pattern", "belongs in the query, not in the body");
    });
    await this.#entries.clear(caller, pattern.replace(/\*$/, ""));
    respond(response, 204, {});
  }

  #add(call: Call, address: Address): Promise<void> {
    return this.#write(call, address, (members) => {
      const [member, score] = [memberOf(members), scoreOf(members)];
      return this.#sortedSets.change(call.caller, address, (set) => set.add(member, score));
    });
  }

  #remove(call: Call, address: Address): Promise<void> {
    return this.#write(call, address, (members) => {
      const member = memberOf(members);
      return this.#sortedSets.change(call.caller, address, (set) => set.remove(member));
    });
  }

  async #range({ caller, request, response }: Call, address: Address): Promise<void> {
    const query = parseQuery(request.url ?? "", ["min", "max"]);
    const min = parseBound("min", query.get("min"), -Infinity);
    const max = parseBound("max", query.get("max"), Infinity);
    respondJson(response, 200, await this.#sortedSets.range(caller, address, min, max));
  }

  /** Checks the permission first, so that only a writer can make the coordinator hold a body. */
  async #write(call: Call, address: Address, use: (members: Map<string, string>) => Promise<void>): Promise<void> {
    const { context } = this.cache;
    context.gate.allow(call.caller, "write", address.namespace);
    await withBody(call.request, call.response, context, (body) =>
      use(parseJsonObject(body, context.rules.limits.maxJsonDepth)),
    );
    respond(call.response, 204, {});
  }
}

/** The HTTP API of the KB Labs state daemon, over the same entries as every other transport. */
export function stateRoutes({ cache, admin }: { cache: CacheService; admin: AdminService }): HttpRoute {
  const api = new StateApi(cache, admin);
  return (request, response, path) =>
    path.startsWith("/state/") || path === "/stats" || path === "/health"
      ? api.serve(request, response, path)
      : undefined;
}
