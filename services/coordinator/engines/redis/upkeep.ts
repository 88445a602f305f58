import type { Logger } from "pino";
import type { Rules } from "../../core/rules.js";
import type { Store } from "./store.js";
import type { Stores } from "./stores.js";
import type { Subscription } from "./subscription.js";

const SWEEP_INTERVAL_MS = 1000;

/** What has to happen with nobody calling. It also shows the other coordinators that this one is alive. */
export class Upkeep {
  readonly #running = new Set<Store | string>();
  readonly #rules: string;
  #warnedOfRules = "";
  #timer: NodeJS.Timeout | undefined;

  /** `chores` are run with every sweep, by name. `onResubscribed` hears that notices may have been missed. */
  constructor(
    private readonly stores: Stores,
    private readonly subscription: Subscription,
    { limits: _, ...rules }: Rules,
    private readonly logger: Logger,
    private readonly chores: Record<string, () => Promise<void>>,
    private readonly onResubscribed: () => void,
  ) {
    this.#rules = JSON.stringify(rules, Object.keys(rules).sort());
  }

  start(): void {
    this.#timer = setInterval(() => this.#tick(), SWEEP_INTERVAL_MS).unref();
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  /** Reclaims until nothing is due, in calls that take turns with the callers'. */
  sweep(store: Store): void {
    this.#once(store, async () => {
      const mayRetire = store !== this.stores.root;
      const { retired } = await store.run<{ retired?: true }>({ op: "sweep", trash: true, mayRetire });
      if (retired) this.stores.retire(store);
      else this.stores.confirm(store);
    });
  }

  async greet(): Promise<void> {
    this.subscription.greetingSent();
    const { peerRules } = await this.stores.root.run<{ peerRules?: string }>({ op: "greet", rules: this.#rules });
    if (peerRules === undefined || peerRules === this.#rules || peerRules === this.#warnedOfRules) return;
    this.#warnedOfRules = peerRules;
    this.logger.warn(
      { here: JSON.parse(this.#rules), there: JSON.parse(peerRules) },
      "another coordinator of this cache has other settings; each applies its own to the calls it serves",
    );
  }

  #tick(): void {
    for (const store of this.stores.all()) this.sweep(store);
    for (const [name, chore] of Object.entries(this.chores)) this.#once(name, chore);
    this.#once("roster", () => this.stores.shareRoster());
    this.#once("subscription", async () => {
      if (!this.stores.root.ready) return;
      if (await this.subscription.maintain()) this.onResubscribed();
      await this.greet();
    });
  }

  /** A task that fails is tried again at the next tick; the store logs the outage behind it. */
  #once(name: Store | string, task: () => Promise<void>): void {
    if (this.#running.has(name)) return;
    this.#running.add(name);
    task()
      .catch((error: Error) => this.logger.debug({ cause: error.message }, "Redis upkeep failed"))
      .finally(() => this.#running.delete(name));
  }
}
