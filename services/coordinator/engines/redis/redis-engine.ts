import type { Logger } from "pino";
import type { State } from "../../../../proto/gen/oncecache/v1/cache_pb.js";
import type * as Commands from "../../core/commands.js";
import type { EngineObserver } from "../../core/observer.js";
import type { Rules } from "../../core/rules.js";
import type { Engine } from "../engine.js";
import type { Interrupt } from "../interrupt.js";
import { randomToken } from "../random-token.js";
import { Barriers } from "./barriers.js";
import { type Sender, slotOf } from "./courier.js";
import { Inventory } from "./inventory.js";
import { Logs } from "./logs.js";
import type { Target } from "./network/target.js";
import { Owners } from "./owners.js";
import { Reads } from "./reads.js";
import type { Store } from "./store.js";
import { metaKeyOf, Stores } from "./stores.js";
import { Subscription } from "./subscription.js";
import { tellObserver } from "./translate.js";
import { Upkeep } from "./upkeep.js";
import { Values } from "./values.js";
import { Waiters } from "./waiters.js";
import { type BatchReply, itemsOf, type Notice } from "./wire.js";
import { Writes } from "./writes.js";

const TOUCHES_PER_OPERATION = 64;

/** Keeps the cache in Redis, where a Lua script applies the rules. Only waiters and followers live in this process. */
export class RedisEngine implements Engine {
  readonly name = "redis";
  readonly #stores: Stores;
  readonly #owners: Owners;
  readonly #waiters: Waiters;
  readonly #reads: Reads;
  readonly #writes: Writes;
  readonly #logs: Logs;
  readonly #barriers: Barriers;
  readonly #inventory: Inventory;
  readonly #subscription: Subscription;
  readonly #upkeep: Upkeep;
  readonly #fullStores = new WeakSet<Store>();

  constructor(
    target: Target,
    private readonly sender: Sender,
    rules: Rules,
    private readonly observer: EngineObserver,
    private readonly logger: Logger,
  ) {
    const stores = new Stores(target, sender, rules.limits, {
      replied: (store, reply) => this.#replied(store, reply),
      reachabilityChanged: (store, cause) => this.#reachabilityChanged(store, cause),
    });
    const values = new Values(sender);
    this.#stores = stores;
    this.#owners = new Owners(sender, stores);
    this.#waiters = new Waiters(rules.limits.maxWaitersPerKey);
    this.#reads = new Reads(stores, values, this.#waiters, this.#owners, rules.leaseTtlMs);
    this.#writes = new Writes(sender, stores, values, this.#owners, rules.limits.maxTags);
    this.#logs = new Logs(stores);
    this.#barriers = new Barriers(stores);
    this.#inventory = new Inventory(stores, this.#waiters);
    const rootSlot = slotOf(metaKeyOf(target.prefix, ""));
    this.#subscription = new Subscription(sender, rootSlot, logger, (notice) => this.#notify(notice));
    const chores = { logs: () => this.#logs.poll(), owners: () => this.#owners.retryDrops() };
    this.#upkeep = new Upkeep(stores, this.#subscription, rules, logger, chores, () => this.wakeWaiting());
  }

  /** On Cluster, true while any master serves: the others' namespaces are down at every coordinator alike. */
  get ready(): boolean {
    return this.#stores.all().some((store) => store.ready);
  }

  async start(): Promise<void> {
    await this.#subscription.maintain();
    await Promise.all([this.#upkeep.greet(), this.#stores.shareRoster()]);
    this.#upkeep.start();
  }

  /** Makes everybody who waits look again, without a notice. */
  wakeWaiting(): void {
    this.#waiters.wakeAll();
    this.#barriers.wake();
  }

  acquire(command: Commands.AcquireCommand, interrupt: Interrupt): Promise<Commands.AcquireResult> {
    return this.#reads.acquire(command, interrupt);
  }

  publish(command: Commands.PublishCommand): Promise<Commands.PublishResult> {
    return this.#writes.publish(command);
  }

  release(command: Commands.ReleaseCommand): Promise<State> {
    return this.#writes.release(command);
  }

  renew(command: Commands.LeaseCommand): Promise<boolean> {
    return this.#writes.renew(command);
  }

  fail(command: Commands.FailCommand): Promise<boolean> {
    return this.#writes.fail(command);
  }

  get(command: Commands.GetCommand): Promise<Commands.GetResult> {
    return this.#reads.get(command);
  }

  set(command: Commands.SetCommand): Promise<Commands.SetResult> {
    return this.#writes.set(command);
  }

  inspect(address: Commands.Address): Promise<Commands.EntryFacts | undefined> {
    return this.#inventory.inspect(address);
  }

  async invalidate({ namespace, selector, awaited }: Commands.InvalidateCommand): Promise<Commands.InvalidateResult> {
    const { removed, position } = await this.#writes.invalidate({ op: "invalidate", namespace, selector, awaited });
    return { removed, position };
  }

  setFingerprint(command: Commands.FingerprintCommand): Promise<Commands.FingerprintResult> {
    return this.#writes.invalidate({ op: "setFingerprint", ...command, fingerprint: command.fingerprint || undefined });
  }

  async getFingerprint(namespace: string, subject: string): Promise<string> {
    const operation = { op: "getFingerprint", namespace, subject };
    return (await this.#stores.of(namespace).run<{ fingerprint?: string }>(operation)).fingerprint ?? "";
  }

  async touch(namespace: string, keys: readonly string[]): Promise<void> {
    const store = this.#stores.of(namespace);
    for (let first = 0; first < keys.length; first += TOUCHES_PER_OPERATION) {
      await store.run({ op: "touch", namespace, keys: keys.slice(first, first + TOUCHES_PER_OPERATION) });
    }
  }

  dropOwner(owner: Commands.Owner): Promise<void> {
    return this.#owners.drop(owner);
  }

  readLog(namespace: string, after: Commands.Position | undefined, limit: number): Promise<Commands.LogPage> {
    return this.#logs.read(namespace, after, limit);
  }

  followLog(namespace: string, wake: () => void): () => void {
    return this.#logs.follow(namespace, wake);
  }

  async heartbeat(namespace: string, mirror: string): Promise<Commands.Position> {
    return this.#stores.of(namespace).run({ op: "heartbeat", namespace, mirror });
  }

  async acknowledge(namespace: string, mirror: string, position: Commands.Position): Promise<void> {
    await this.#stores.of(namespace).run({ op: "acknowledge", namespace, mirror, position });
  }

  async forgetMirror(namespace: string, mirror: string): Promise<void> {
    await this.#stores.of(namespace).run({ op: "forgetMirror", namespace, mirror });
  }

  awaitMirrors(namespace: string, position: Commands.Position, interrupt: Interrupt): Promise<void> {
    return this.#barriers.await(namespace, position, interrupt);
  }

  async listKeys(namespace: string, prefix: string, after: string, limit: number): Promise<Commands.KeyPage> {
    return this.#inventory.listKeys(namespace, prefix, after, limit);
  }

  listComputations(namespace: string, limit: number): Promise<Commands.EntryFacts[]> {
    return this.#inventory.listComputations(namespace, limit);
  }

  usage(): Promise<Commands.NamespaceUsage[]> {
    return this.#inventory.usage();
  }

  async shred(namespace: string): Promise<{ removed: number; mark: string }> {
    const mark = randomToken();
    return { removed: (await this.#writes.invalidate({ op: "shred", namespace, mark })).removed, mark };
  }

  setQuotas(quotas: ReadonlyMap<string, Commands.Quota>): void {
    this.#writes.quotas = quotas;
  }

  async close(): Promise<void> {
    this.#upkeep.stop();
    this.#stores.close();
    this.wakeWaiting();
    this.#subscription.close();
    this.sender.connections.close();
    this.sender.directory.close();
  }

  #replied(store: Store, reply: BatchReply): void {
    for (const notice of itemsOf(reply.notices)) this.#notify(notice);
    for (const news of itemsOf(reply.news)) tellObserver(this.observer, news);
    if (reply.backlog) this.#upkeep.sweep(store);
    const namespace = store.name || undefined;
    if (reply.cause !== undefined) {
      this.logger.warn({ namespace, cause: reply.cause }, "a new epoch has begun, and the cache starts empty");
      this.wakeWaiting();
      void this.#logs.poll();
    }
    if (!reply.memoryFull) this.#fullStores.delete(store);
    else if (!this.#fullStores.has(store)) {
      this.#fullStores.add(store);
      this.logger.warn({ namespace }, "Redis is at its maxmemory, so no values are being stored");
    }
  }

  #reachabilityChanged(store: Store, cause: string | undefined): void {
    const namespace = store.name || undefined;
    if (cause === undefined) this.logger.info({ namespace }, "Redis can be used again");
    else this.logger.error({ namespace, cause }, "cannot use Redis");
  }

  #notify({ kind, about, detail = "" }: Notice): void {
    if (kind === "log") this.#logs.wake(about);
    else if (kind === "mirrors") this.#barriers.wake(about);
    else if (kind === "fenced") this.#owners.leaseFenced(about, detail);
    // A notice can overtake the answer that tells its caller to wait.
    else this.#stores.find(about)?.afterAnswers(() => this.#waiters.wake(about, detail));
  }
}
