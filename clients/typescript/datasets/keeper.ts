import { create, toJson } from "@bufbuild/protobuf";
import { type CachePolicy, CachePolicySchema, PolicyService } from "../../../proto/gen/oncecache/v1/policy_pb.js";
import { onAbort } from "../abort.js";
import { Pool } from "../disk/pool.js";
import { scrub } from "../disk/scrub.js";
import { CacheError, closedError, isFault } from "../error.js";
import { CoordinatorSource } from "./coordinator-source.js";
import { Counters } from "./counters.js";
import { EVERYTHING, type Host } from "./host.js";
import type { DatasetSettings } from "./options.js";
import { FALLBACK_POLICY, lastKnownPolicies, policyFromJson, type Rules, rulesOf } from "./policy.js";
import type { Role } from "./role.js";
import { pluggedSource } from "./source.js";
import { type TierContext, Tiers } from "./tiers.js";
import { Vigil } from "./vigil.js";

const POLICY_PATIENCE_MS = 30_000;

/** Opens a client's tiers, and replaces them whenever what they hold has to go. */
export class Keeper {
  readonly context: TierContext;
  /** Undefined until the first ones are open. */
  current: Tiers | undefined;
  /** Resolves when dead pools have been scrubbed, and tiers that ended have been wiped. */
  cleaned: Promise<unknown> = Promise.resolve();
  readonly #closing = new AbortController();
  readonly #vigil: Vigil;
  #opening: Promise<void> | undefined;
  #policy: CachePolicy | undefined;
  #rules: Rules;
  #known: { readonly namespace: string; readonly shredMark: string } | undefined;
  #isCutOff = false;

  constructor(
    private readonly host: Host,
    private readonly settings: DatasetSettings,
    private readonly role: Role,
  ) {
    this.#rules = rulesOf(settings, FALLBACK_POLICY);
    this.context = {
      host,
      settings,
      source: settings.source ? pluggedSource(settings.source) : new CoordinatorSource(host),
      counters: new Counters(),
      closing: this.#closing.signal,
      rules: () => this.#rules,
      createPool: (dir, description) => {
        const pool = Pool.create(dir, description);
        role.use(pool);
        return pool;
      },
    };
    this.#vigil = new Vigil(host, this.context.rules, {
      checkHealth: () => this.current?.checkHealth(),
      probe: () => this.#askPolicy().then(Boolean, () => false),
      cutOff: (isCutOff) => this.#cutOff(isCutOff),
    });
    host.listen({
      connected: () => void (this.current && this.#followPolicy().catch(() => {})),
      missed: () => {
        this.current?.manifests.outdate(EVERYTHING);
        return this.#askPolicy();
      },
      marked: (namespace, shredMark) => this.#learn(namespace, shredMark),
      outdated: (selector) => this.current?.manifests.outdate(selector),
    });
  }

  /** The tiers to use now. A refusal at the start, such as of a bad token, is thrown to every caller until it ends. */
  readonly tiers = async (): Promise<Tiers> => {
    this.#closing.signal.throwIfAborted();
    if (this.current === undefined) {
      this.#opening ??= this.#open().finally(() => {
        this.#opening = undefined;
      });
      await this.#opening;
    }
    await this.#vigil.check();
    this.#closing.signal.throwIfAborted();
    return this.current as Tiers;
  };

  async close(fate: "wipe" | "leave"): Promise<void> {
    this.#closing.abort(closedError());
    this.#vigil.stop();
    await this.#opening?.catch(() => {});
    this.#end(closedError(), fate);
    await this.cleaned;
  }

  async #open(): Promise<void> {
    await this.#followPolicy().catch((error: unknown) => {
      const mayFallBack = isFault(error) || this.#closing.signal.aborted;
      if (this.role.needsCoordinator || !mayFallBack) throw error;
    });
    const remembered = this.#policy ?? lastKnownPolicies.get(this.#policyKey);
    if (remembered !== undefined) this.#obey(remembered);
    const { disk } = this.settings;
    const tiers = (await this.#adopt()) ?? this.#freshTiers(undefined);
    this.current = tiers;
    this.#reconcile();
    try {
      this.current.openPool();
    } catch (error) {
      this.context.counters.errors++;
      this.host.warn(`${(error as Error).message}; going on without a disk tier`);
    }
    // Only now, or the pool that was to be adopted would be the first to go.
    if (disk !== undefined) this.#clean(scrub(disk.dir));
    this.#vigil.schedule();
  }

  async #adopt(): Promise<Tiers | undefined> {
    const { disk, strayPoolId } = this.settings;
    if (strayPoolId) this.host.warn("ONCECACHE_POOL_ID is ignored: give disk.dir, or set ONCECACHE_DIR");
    if (disk === undefined || this.#closing.signal.aborted) return undefined;
    if (this.#rules.mode === "bypass") {
      if (disk.poolId !== "") this.host.warn("the pool is not adopted, because the mode is bypass");
      return undefined;
    }
    let pool: Pool | undefined;
    try {
      pool = await this.role.findPool(
        disk,
        this.#known?.namespace ?? (this.host.namespace || undefined),
        this.host.warn,
      );
      if (pool === undefined) return undefined;
      const inherited = this.#policy ?? policyFromJson(pool.description.policy);
      if (inherited !== undefined) this.#obey(inherited);
      const tiers = new Tiers(this.context, pool.description, true);
      this.role.use(pool);
      await tiers.adopt(pool);
      return tiers;
    } catch (error) {
      pool?.leave();
      this.context.counters.errors++;
      this.host.warn(`cannot adopt the pool: ${(error as Error).message}; starting a fresh pool`);
      return undefined;
    }
  }

  get #policyKey(): string {
    return JSON.stringify([this.host.identity, this.settings.workload]);
  }

  get #keeps(): boolean {
    return this.#rules.mode !== "bypass" && !this.#isCutOff;
  }

  async #askPolicy(): Promise<CachePolicy | undefined> {
    const method = PolicyService.method.getCachePolicy;
    const request = create(method.input, { namespace: this.host.namespace, workload: this.settings.workload });
    const [knownBefore, sentAtMs] = [this.#known, this.host.clock.now()];
    let policy: CachePolicy | undefined;
    const call = new AbortController();
    const giveUp = (): void => call.abort();
    const cleanUps = [onAbort(this.#closing.signal, giveUp), this.host.clock.after(POLICY_PATIENCE_MS, giveUp)];
    try {
      for await (const answer of this.host.call(method, request, call.signal)) {
        // A mark that came by another way meanwhile may be the newer one.
        if (this.#known === knownBefore) this.#learn(answer.namespace, answer.shredMark);
        this.#vigil.noteContact(sentAtMs);
        policy = answer.policy;
      }
    } finally {
      for (const cleanUp of cleanUps) cleanUp();
    }
    if (policy !== undefined) lastKnownPolicies.set(this.#policyKey, policy);
    return policy;
  }

  async #followPolicy(): Promise<void> {
    const policy = await this.#askPolicy();
    if (policy === undefined) return;
    this.#obey(policy);
    if (this.current === undefined) return;
    this.#reconcile();
    this.#vigil.schedule();
  }

  #obey(policy: CachePolicy): void {
    this.#policy = policy;
    this.#rules = rulesOf(this.settings, policy);
  }

  /** An empty mark is from a coordinator that has forgotten its shreds, which is no reason to wipe. */
  #learn(namespace: string, shredMark: string): void {
    const mark = shredMark || (this.#known?.shredMark ?? "");
    if (namespace === this.#known?.namespace && mark === this.#known.shredMark) return;
    this.#known = { namespace, shredMark: mark };
    this.#reconcile();
  }

  #cutOff(isCutOff: boolean): void {
    this.#isCutOff = isCutOff;
    if (isCutOff) this.host.wipeMirror();
    this.#reconcile();
  }

  #reconcile(): void {
    const tiers = this.current;
    if (tiers === undefined || this.#closing.signal.aborted) return;
    const cause = this.#reasonToEnd(tiers);
    if (cause === undefined) return;
    if (tiers.keeps) this.context.counters.wipes++;
    this.#end(new CacheError("CANCELLED", `everything was wiped, because ${cause}`), "wipe");
    this.current = this.#freshTiers(tiers);
  }

  #reasonToEnd({ description, keeps }: Tiers): string | undefined {
    const { namespace, shredMark } = this.#known ?? description;
    if (shredMark !== "" && shredMark !== description.shredMark) return "the namespace was shredded";
    if (namespace !== description.namespace) return "the coordinator named another namespace";
    if (keeps === this.#keeps) return undefined;
    return this.#isCutOff ? "no coordinator answered within the longest disconnect" : "the policy changed";
  }

  #freshTiers(earlier: Tiers | undefined): Tiers {
    const unsure = earlier?.description ?? { namespace: this.host.namespace || "default", shredMark: "" };
    const { namespace, shredMark } = this.#known ?? unsure;
    const policy = this.#policy && toJson(CachePolicySchema, this.#policy);
    return new Tiers(this.context, { namespace, shredMark, policy }, this.#keeps);
  }

  #end(reason: CacheError, fate: "wipe" | "leave"): void {
    if (this.current !== undefined) this.#clean(this.current.end(reason, fate));
  }

  #clean(work: Promise<unknown>): void {
    const reported = work.catch((error: Error) => {
      this.context.counters.errors++;
      this.host.warn(`a pool could not be wiped, and is left for a scrub: ${error.message}`);
    });
    this.cleaned = Promise.all([this.cleaned, reported]).then(() => {});
  }
}
