import { performance } from "node:perf_hooks";
import { setTimeout as sleep } from "node:timers/promises";
import { Command } from "ioredis";
import { LAPSED_LEASE_MEMORY_MS, MAX_ABANDONED_LEASES, MAX_CLAIMS_PER_KEY } from "../../core/limits.js";
import type { Rules } from "../../core/rules.js";
import { randomToken } from "../random-token.js";
import type { Connections } from "./network/connection.js";
import type { Directory } from "./network/directory.js";
import type { Script } from "./script.js";
import type { BatchReply } from "./wire.js";

const RESEND_DELAYS_MS = [0, 50, 100, 200, 400, 800];
/** Three sweeps. */
const SHORTEST_COORDINATOR_TIMEOUT_MS = 3000;
/** 72 bits, short enough to repeat in every key and token. */
const ID_LENGTH = 12;

export function randomId(): string {
  return randomToken().slice(0, ID_LENGTH);
}

export function slotOf(key: string): number {
  return new Command("get", [key]).getSlot() ?? 0;
}

/** This coordinator, as Redis and the other coordinators know it. */
export class Sender {
  readonly id = randomId();
  /** After this long without a call the others take it for dead. */
  readonly timeoutMs: number;
  /** The fields that every batch starts with. */
  readonly header: string;
  #serial = 0;

  /** `channels` is what the names of the notice channels start with. */
  constructor(
    readonly directory: Directory,
    readonly connections: Connections,
    readonly script: Script,
    readonly channels: string,
    { limits, ...rules }: Rules,
  ) {
    this.timeoutMs = Math.max(rules.leaseTtlMs, SHORTEST_COORDINATOR_TIMEOUT_MS);
    const forScript = {
      ...rules,
      coordinatorTimeoutMs: this.timeoutMs,
      lapsedLeaseMemoryMs: LAPSED_LEASE_MEMORY_MS,
      maxAbandonedLeases: MAX_ABANDONED_LEASES,
      maxClaimsPerKey: MAX_CLAIMS_PER_KEY,
      maxTags: limits.maxTags,
      maxLogEvents: limits.maxLogEvents,
      maxLogBytes: limits.maxLogBytes,
      maxNamespaces: limits.maxNamespaces,
      maxSubjects: limits.maxSubjects,
      maxLeases: limits.maxLeases,
      maxPins: limits.maxPins,
      maxPinnedBytes: limits.maxPinnedBytes,
      maxBookkeepingBytes: limits.maxBookkeepingBytes,
      maxMirrors: limits.maxMirrors,
      maxInFlightBytes: limits.maxInFlightBytes,
    };
    this.header = JSON.stringify({ coordinator: this.id, channels, rules: forScript }).slice(1, -1);
  }

  nextSerial(): number {
    return ++this.#serial;
  }

  /** Unique across coordinators. */
  newName(): string {
    return `${this.id}.${this.nextSerial()}`;
  }
}

export interface Delivery {
  readonly reply: BatchReply;
  readonly blobs: readonly (Buffer | null)[];
}

/** Takes one store's batches to its master, one at a time. */
export class Courier {
  /** The last attempt failed. */
  failing = false;
  readonly slot: number;
  /** The latest state of the store that was seen here. The script starts a new epoch if it finds an earlier one. */
  #seen = "";

  constructor(
    private readonly sender: Sender,
    private readonly metaKey: string,
  ) {
    this.slot = slotOf(metaKey);
  }

  /** Sending a batch again is safe for as long as Redis keeps this coordinator's receipt. */
  async deliver(operations: readonly string[], blobs: readonly Buffer[], mayResend: boolean): Promise<Delivery> {
    const body = `"batch":${this.sender.nextSerial()},"operations":[${operations.join()}]`;
    const deadlineMs = performance.now() + this.sender.timeoutMs / 2;
    for (let attempt = 0; ; attempt++) {
      try {
        const delivery = await this.#attempt(body, blobs);
        this.failing = false;
        return delivery;
      } catch (error) {
        this.failing = true;
        const delayMs = RESEND_DELAYS_MS[attempt];
        if (!mayResend || delayMs === undefined) throw error;
        await sleep(delayMs, undefined, { ref: false });
        if (performance.now() > deadlineMs) throw error;
      }
    }
  }

  async #attempt(body: string, blobs: readonly Buffer[]): Promise<Delivery> {
    const { directory, connections, script, header } = this.sender;
    const master = directory.masterOf(this.slot);
    const connection = connections.to(master);
    const request = `{${header},${this.#seen}"freshEpoch":"${randomId()}",${body}}`;
    const parts = (await script.run(connection, this.metaKey, [request, ...blobs]).catch((error: Error) => {
      // The address may be a name that now leads to another server.
      if (error.message.startsWith("READONLY")) connection.close();
      throw new Error(`${master}: ${error.message}`);
    })) as [Buffer, ...(Buffer | null)[]];
    if (directory.masterOf(this.slot) !== master) throw new Error(`${master} is no longer the master`);
    const reply = JSON.parse(parts[0].toString()) as BatchReply;
    this.#seen = `"seenEpoch":"${reply.epoch}","seenCalls":${reply.calls},`;
    return { reply, blobs: parts };
  }
}
