import { BypassReason } from "../../../../proto/gen/oncecache/v1/cache_pb.js";
import type { AcquireCommand, AcquireResult, GetCommand, GetResult } from "../../core/commands.js";
import { type CoordinatorError, cancelled, leasesAbandoned, producerFailed, unavailable } from "../../core/error.js";
import { MAX_ABANDONED_LEASES } from "../../core/limits.js";
import type { Interrupt } from "../interrupt.js";
import type { Owners } from "./owners.js";
import type { Blobs, Store } from "./store.js";
import type { Stores } from "./stores.js";
import { decodeFailure, tagsForScript, toHit } from "./translate.js";
import type { Values } from "./values.js";
import type { Waiters } from "./waiters.js";
import type { FinalAcquireAnswer, GetAnswer, HitAnswer } from "./wire.js";

/** A read starts again when its value vanishes between the answer and the last piece. */
const MAX_READ_ATTEMPTS = 3;

function keepsVanishing(): CoordinatorError {
  return unavailable("Redis keeps dropping the value while it is being read; try again");
}

/** Get and Acquire. */
export class Reads {
  constructor(
    private readonly stores: Stores,
    private readonly values: Values,
    private readonly waiters: Waiters,
    private readonly owners: Owners,
    private readonly leaseTtlMs: number,
  ) {}

  async get({ namespace, key, subject, fingerprint, maxStaleMs }: GetCommand): Promise<GetResult> {
    const store = this.stores.of(namespace);
    const operation = {
      op: "get",
      namespace,
      key,
      subject: subject || undefined,
      fingerprint: fingerprint || undefined,
      maxStaleMs: maxStaleMs || undefined,
    };
    for (let attempt = 0; attempt < MAX_READ_ATTEMPTS; attempt++) {
      const [answer, blobs] = await store.read<GetAnswer>(operation);
      const fingerprint = answer.subjectFingerprint ?? "";
      if (answer.kind === "miss") return { hit: undefined, fingerprint };
      const value = await this.values.read(store, answer.value, blobs);
      if (value) return { hit: toHit(answer, value, false), fingerprint };
    }
    throw keepsVanishing();
  }

  async acquire(command: AcquireCommand, interrupt: Interrupt): Promise<AcquireResult> {
    const store = this.stores.of(command.namespace);
    const operation = {
      op: "acquire",
      namespace: command.namespace,
      key: command.key,
      tags: tagsForScript(command.tags),
      subject: command.subject || undefined,
      fingerprint: command.fingerprint || undefined,
      noWait: command.noWait || undefined,
      force: command.force || undefined,
      maxStaleMs: command.maxStaleMs || undefined,
      readOnly: command.readOnly || undefined,
      owner: this.owners.nameIn(store, command.owner),
    };
    for (let attempt = 0; attempt < MAX_READ_ATTEMPTS; attempt++) {
      if (interrupt.raised) throw cancelled();
      const [answer, blobs, waited] = await new Promise<[FinalAcquireAnswer, Blobs, boolean]>((resolve, reject) => {
        this.waiters.ask({ store, operation, interrupt, resolve: (...outcome) => resolve(outcome), reject });
      });
      // Most answers are hits that came with their bytes, and need not wait for anything.
      const bytes = answer.kind === "hit" && "blob" in answer.value && blobs[answer.value.blob];
      if (bytes) return toHit(answer as HitAnswer, bytes, waited);
      const result = await this.#resultOf(store, answer, blobs, waited);
      if (result) return result;
    }
    throw keepsVanishing();
  }

  async #resultOf(
    store: Store,
    answer: FinalAcquireAnswer,
    blobs: Blobs,
    waited: boolean,
  ): Promise<AcquireResult | undefined> {
    switch (answer.kind) {
      case "hit": {
        const value = await this.values.read(store, answer.value, blobs);
        return value && toHit(answer, value, waited);
      }
      case "lease":
        return { kind: "lease", token: answer.token, ttlMs: this.leaseTtlMs, fingerprint: answer.fingerprint ?? "" };
      case "bypass":
        return { kind: "bypass", reason: BypassReason[answer.reason], fingerprint: answer.fingerprint ?? "" };
      case "pending":
        return { kind: "pending" };
      case "abandoned":
        throw leasesAbandoned(MAX_ABANDONED_LEASES);
      case "error": {
        const bytes = await this.values.read(store, answer.value, blobs);
        if (bytes) throw producerFailed(decodeFailure(bytes));
        return undefined;
      }
    }
  }
}
