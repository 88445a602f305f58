import { NotStoredReason, Outcome, State } from "../../../../proto/gen/oncecache/v1/cache_pb.js";
import type * as Commands from "../../core/commands.js";
import { overLimit, unavailable } from "../../core/error.js";
import type { Sender } from "./courier.js";
import type { Owners } from "./owners.js";
import type { Stores } from "./stores.js";
import { encodeFailure, tagsForScript } from "./translate.js";
import type { Values } from "./values.js";
import type { InvalidateAnswer, Operation, PublishAnswer, SetAnswer } from "./wire.js";

const REPORTS = new Map([
  [Outcome.DELIVERED, "delivered"],
  [Outcome.FAILED, "reported"],
]);

const finite = (amount: number): number | undefined => (Number.isFinite(amount) ? amount : undefined);

/** Everything that stores or removes entries, or ends a lease or a pin. */
export class Writes {
  quotas: ReadonlyMap<string, Commands.Quota> = new Map();

  constructor(
    private readonly sender: Sender,
    private readonly stores: Stores,
    private readonly values: Values,
    private readonly owners: Owners,
    private readonly maxTags: number,
  ) {}

  async publish(command: Commands.PublishCommand): Promise<Commands.PublishResult> {
    const store = this.stores.of(command.namespace);
    const operation = {
      op: "publish",
      ...this.#describeEntry(command),
      lease: command.lease,
      report: REPORTS.get(command.outcome),
      owner: this.owners.nameIn(store, command.owner),
    };
    const answer = await this.values.write<PublishAnswer>(store, operation, command.value);
    if (answer.tooManyTags) throw overLimit("tags", answer.tooManyTags, this.maxTags, "items");
    return {
      reason: NotStoredReason[answer.reason ?? "UNSPECIFIED"],
      pin: answer.pin ?? "",
      revision: answer.revision,
    };
  }

  async set(command: Commands.SetCommand): Promise<Commands.SetResult> {
    const operation = {
      op: "set",
      ...this.#describeEntry(command),
      subject: command.subject || undefined,
      fingerprint: command.fingerprint || undefined,
      ifVersion: command.ifVersion,
      awaited: command.awaited,
      report: "delivered",
    };
    const answer = await this.values.write<SetAnswer>(this.stores.of(command.namespace), operation, command.value);
    return { reason: NotStoredReason[answer.reason ?? "UNSPECIFIED"], position: answer.position };
  }

  async release({ namespace, key, pin, delivered }: Commands.ReleaseCommand): Promise<State> {
    const operation = { op: "release", namespace, key, pin, delivered, quota: this.#quotaOf(namespace) };
    const { state } = await this.stores.of(namespace).run<{ state?: keyof typeof State }>(operation);
    return State[state ?? "UNSPECIFIED"];
  }

  async renew({ namespace, key, lease, owner }: Commands.LeaseCommand): Promise<boolean> {
    const store = this.stores.of(namespace);
    const operation = { op: "renew", namespace, key, lease, owner: this.owners.nameIn(store, owner) };
    return (await store.run<{ held: boolean }>(operation)).held;
  }

  async fail({ namespace, key, lease, verdict, errorTtlMs }: Commands.FailCommand): Promise<boolean> {
    const error = typeof verdict === "object" ? encodeFailure(verdict) : undefined;
    const name = error && this.sender.newName();
    const operation = { op: "fail", namespace, key, lease, verdict: error ? "error" : verdict, errorTtlMs, name };
    return (await this.stores.of(namespace).run<{ accepted: boolean }>(operation, error)).accepted;
  }

  /** Runs any operation that appends an invalidation. */
  async invalidate(operation: Operation & { namespace: string }): Promise<Commands.FingerprintResult> {
    const store = this.stores.of(operation.namespace);
    const { position, purge, unchanged, removed: known } = await store.run<InvalidateAnswer>(operation);
    const removed = known ?? (await store.run<{ removed?: number }>({ op: "countRemoved", purge })).removed;
    if (removed === undefined) throw unavailable("Redis lost track of the invalidation; try again");
    return { changed: !unchanged, removed, position };
  }

  #describeEntry({ namespace, key, ttlMs, keepStaleMs, tags }: Commands.PublishCommand | Commands.SetCommand): object {
    return { namespace, key, ttlMs, keepStaleMs, tags: tagsForScript(tags), quota: this.#quotaOf(namespace) };
  }

  #quotaOf(namespace: string): Partial<Commands.Quota> | undefined {
    const quota = this.quotas.get(namespace);
    return quota && { maxEntries: finite(quota.maxEntries), maxBytes: finite(quota.maxBytes) };
  }
}
