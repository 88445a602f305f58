import { performance } from "node:perf_hooks";
import { setTimeout as sleep } from "node:timers/promises";
import { type Connection, Connections } from "./connection.js";
import { Majority, type SlotRange, TRUST_MS, type View } from "./majority.js";
import type { Target } from "./target.js";

const ASK_INTERVAL_MS = TRUST_MS / 5;
const START_TIMEOUT_MS = 5 * TRUST_MS;
const LAST_SLOT = 16_383;

/** Knows which server holds a slot. */
export interface Directory {
  /** Resolves once `masterOf(slot)` has an answer, and rejects with the cause if it gets none. */
  start(slot: number): Promise<void>;
  /** The address of the master that may be believed at this moment. Throws the cause when there is none. */
  masterOf(slot: number): string;
  close(): void;
}

async function askSentinel(sentinel: Connection, masterName: string): Promise<SlotRange[]> {
  const answer = await sentinel.call("sentinel", ["get-master-addr-by-name", masterName]);
  if (!Array.isArray(answer)) throw new Error(`no master is named ${JSON.stringify(masterName)}`);
  return [{ first: 0, last: LAST_SLOT, master: `${answer[0]}:${answer[1]}` }];
}

async function askClusterNode(node: Connection): Promise<SlotRange[]> {
  const answer = (await node.call("cluster", ["slots"])) as [number, number, [Buffer | null, number]][];
  if (answer.length === 0) throw new Error("the Cluster has no slots assigned");
  // A node that does not know an endpoint means "the host you reached me at".
  const ownHost = node.address.slice(0, node.address.lastIndexOf(":"));
  return answer.map(([first, last, [host, port]]) => ({
    first,
    last,
    master: `${host?.toString() || ownHost}:${port}`,
  }));
}

/** Keeps asking the witnesses, which are the URL's Sentinels or the Cluster's masters, and follows their majority. */
class WitnessedDirectory implements Directory {
  readonly #target: Target;
  readonly #connections: Connections;
  readonly #majority = new Majority();
  readonly #views = new Map<string, View>();
  readonly #asking = new Set<string>();
  #witnesses: readonly string[];
  #timer: NodeJS.Timeout | undefined;
  #complaint = "";

  constructor(target: Target) {
    this.#target = target;
    const viaSentinel = target.topology === "sentinel";
    this.#witnesses = viaSentinel ? target.addresses : [];
    const credentials = viaSentinel ? target.sentinelCredentials : target.credentials;
    this.#connections = new Connections({ credentials, db: 0, tls: target.tls });
  }

  async start(slot: number): Promise<void> {
    const deadlineMs = performance.now() + START_TIMEOUT_MS;
    await Promise.all(this.#target.addresses.map((address) => this.#ask(address)));
    if (this.#views.size === 0) throw new Error(this.#complaint);
    this.#timer = setInterval(() => this.#takeRound(), ASK_INTERVAL_MS).unref();
    this.#takeRound();
    for (;;) {
      try {
        this.masterOf(slot);
        return;
      } catch (error) {
        if (performance.now() > deadlineMs) throw error;
        await sleep(ASK_INTERVAL_MS / 4);
      }
    }
  }

  masterOf(slot: number): string {
    const mandate = this.#majority.mandate(slot);
    const nowMs = performance.now();
    if (mandate === undefined || nowMs >= mandate.untilMs) {
      const witnesses = this.#target.topology === "sentinel" ? "Sentinels" : "Cluster's masters";
      throw new Error(`no majority of the ${witnesses} names a master${this.#complaint && `; ${this.#complaint}`}`);
    }
    if (nowMs < mandate.fromMs) throw new Error(`${mandate.master} has only just become the master`);
    return mandate.master;
  }

  close(): void {
    clearInterval(this.#timer);
    this.#connections.close();
  }

  #takeRound(): void {
    const nowMs = performance.now();
    const fresh = [...this.#views.values()].filter((view) => view.askedAtMs > nowMs - TRUST_MS);
    if (this.#target.topology === "cluster" && fresh.length > 0) {
      this.#witnesses = [...new Set(fresh.flatMap((view) => view.ranges.map((range) => range.master)))];
    }
    // The URL's addresses lead back to a Cluster whose nodes have all moved.
    const addresses = new Set([...this.#witnesses, ...(fresh.length > 0 ? [] : this.#target.addresses)]);
    for (const address of this.#views.keys()) if (!addresses.has(address)) this.#views.delete(address);
    this.#majority.record(
      nowMs,
      this.#witnesses.map((address) => this.#views.get(address)),
    );
    for (const address of addresses) {
      if (this.#asking.has(address)) continue;
      this.#asking.add(address);
      void this.#ask(address).then(() => this.#asking.delete(address));
    }
  }

  async #ask(address: string): Promise<void> {
    const { topology, masterName } = this.#target;
    const askedAtMs = performance.now();
    try {
      const witness = this.#connections.to(address);
      const ranges = await (topology === "sentinel" ? askSentinel(witness, masterName) : askClusterNode(witness));
      this.#views.set(address, { askedAtMs, ranges });
    } catch (error) {
      this.#complaint = `${address}: ${(error as Error).message}`;
    }
  }
}

export function directoryOf(target: Target): Directory {
  if (target.topology !== "standalone") return new WitnessedDirectory(target);
  return { start: async () => {}, masterOf: () => target.addresses.join(), close() {} };
}
