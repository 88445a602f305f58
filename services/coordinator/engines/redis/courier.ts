import { performance } from "node:perf_hooks";
import { setTimeout as sleep } from "node:timers/promises";
import { Command } from "ioredis";
import { LAPSED_LEASE_MEMORY_MS, MAX_ABANDONED_LEASES, MAX_CLAIMS_PER_KEY } from "../../core/limits.js";
import type { Rules } from "../../core/rules.js";
import { randomToken } from "../random-token.js";
import { type Connections, ErrorReply } from "./network/connection.js";
import type { Directory } from "./network/directory.js";
import type { Script } from "./script.js";
import type { BatchReply, TermReply } from "./wire.js";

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

interface Batch {
  readonly number: number;
  /** The items of a JSON array. */
  operations: string;
  readonly blobs: readonly Buffer[];
  /** A copy has left under the current term, and nothing shows that it failed. */
  mayHaveRun: boolean;
  readonly keepRepeatable: (() => readonly string[]) | undefined;
}

export interface Delivery {
  readonly reply: BatchReply;
  readonly blobs: readonly (Buffer | null)[];
}

/** The batch may have run, and Redis no longer has the receipt that would tell. */
class ReceiptLost extends Error {}

/** Takes one store's batches to its master, one at a time. lua/receipts.lua is the other half. */
export class Courier {
  /** The last attempt failed. */
  failing = false;
  readonly slot: number;
  /** The latest state of the store that was seen here. The script starts a new epoch if it finds an earlier one. */
  #seen = "";
  #receipt = { term: "", epoch: "", batch: 0 };

  constructor(
    private readonly sender: Sender,
    private readonly metaKey: string,
  ) {
    this.slot = slotOf(metaKey);
  }

  /**
   * Runs the batch at most once in an epoch, however often it has to be sent. If it may have run in an epoch that has
   * ended since, `keepRepeatable` gives the operations to run in the new one.
   */
  async deliver(
    operations: readonly string[],
    blobs: readonly Buffer[],
    mayResend: boolean,
    keepRepeatable?: () => readonly string[],
  ): Promise<Delivery> {
    const batch = {
      number: this.sender.nextSerial(),
      operations: operations.join(),
      blobs,
      mayHaveRun: false,
      keepRepeatable,
    };
    const deadlineMs = performance.now() + this.sender.timeoutMs / 2;
    for (let attempt = 0; ; attempt++) {
      try {
        const delivery = (await this.#send(batch)) ?? (await this.#send(batch));
        if (delivery === undefined) throw new Error("Redis keeps losing the cache's bookkeeping");
        this.failing = false;
        return delivery;
      } catch (error) {
        this.failing = true;
        const delayMs = RESEND_DELAYS_MS[attempt];
        if (!mayResend || delayMs === undefined || error instanceof ReceiptLost) throw error;
        await sleep(delayMs, undefined, { ref: false });
        if (performance.now() > deadlineMs) throw error;
      }
    }
  }

  /** Undefined if Redis only told the term to send it under. */
  async #send(batch: Batch): Promise<Delivery | undefined> {
    const { number, operations, blobs, mayHaveRun } = batch;
    const { directory, connections, script, header } = this.sender;
    const master = directory.masterOf(this.slot);
    const connection = connections.to(master);
    const { term, epoch, batch: seenBatch } = this.#receipt;
    const place = `"term":"${term}","seenBatch":${seenBatch},"batch":${number},"nonce":"${randomId()}"`;
    const request = `{${header},${this.#seen}${place},"operations":[${operations}]}`;
    batch.mayHaveRun = term !== "";
    const parts = (await script.run(connection, this.metaKey, [request, ...blobs]).catch((error: Error) => {
      // Nobody sees the writes of a script that threw, because the next call starts a new epoch.
      if (error instanceof ErrorReply) batch.mayHaveRun = mayHaveRun;
      // The address may be a name that now leads to another server.
      if (error.message.startsWith("READONLY")) connection.close();
      throw new Error(`${master}: ${error.message}`);
    })) as [Buffer, ...(Buffer | null)[]];
    if (directory.masterOf(this.slot) !== master) throw new Error(`${master} is no longer the master`);
    const reply = JSON.parse(parts[0].toString()) as BatchReply | TermReply;
    if ("term" in reply) {
      this.#receipt = { ...reply, batch: 0 };
      if (mayHaveRun && reply.epoch === epoch) throw new ReceiptLost(`${master} took this coordinator for dead`);
      if (mayHaveRun && batch.keepRepeatable) batch.operations = batch.keepRepeatable().join();
      batch.mayHaveRun = false;
      return undefined;
    }
    this.#receipt.batch = number;
    this.#seen = `"seenEpoch":"${reply.epoch}","seenCalls":${reply.calls},`;
    return { reply, blobs: parts };
  }
}
