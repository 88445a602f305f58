import type * as Proto from "../../../proto/gen/oncecache/v1/cache_pb.js";
import { NotStoredReason, Outcome, type State } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type * as Commands from "../core/commands.js";
import { invalid } from "../core/error.js";
import type { Interrupt } from "../engines/interrupt.js";
import type { Caller } from "./caller.js";
import { durationMs, optionalToken, outcomeOf, requiredToken, verdictOf } from "./checks.js";
import type { ServiceContext } from "./context.js";
import { Cursors } from "./cursor.js";
import { denied, requireCurrent } from "./gate.js";

/**
 * The cache's operations as every transport reaches them: each checks access, validates, calls the engine and counts.
 * Requests are the contract's messages; results are the engine's, which responses.ts turns into messages.
 */
export class CacheService {
  constructor(readonly context: ServiceContext) {}

  async acquire(caller: Caller, request: Proto.AcquireRequest, interrupt: Interrupt): Promise<Commands.AcquireResult> {
    const { gate, checks, engine, activity } = this.context;
    const namespace = gate.admit(caller, "read", request.namespace);
    if (request.force) gate.allow(caller, "write", namespace);
    const command: Commands.AcquireCommand = {
      namespace,
      key: checks.key(request.key),
      tags: checks.tags(request.tags),
      subject: checks.subject(request.subject),
      fingerprint: checks.fingerprint(request),
      noWait: request.noWait,
      force: request.force,
      maxStaleMs: durationMs("maxStale", request.maxStale),
      readOnly: !caller.principal.may("write", namespace),
      owner: caller.owner,
    };
    try {
      const result = await engine.acquire(command, interrupt);
      if (result.kind === "lease" && !caller.principal.may("write", namespace)) {
        // It lost the right while it waited, so the lease goes to the next waiter.
        await engine.fail({ ...command, lease: result.token, verdict: undefined, errorTtlMs: 0 });
        requireCurrent(caller.principal);
        throw denied(caller.principal, `write in namespace ${JSON.stringify(namespace)}`);
      }
      if (result.kind !== "hit") {
        activity.of(namespace).reads[result.kind]++;
        return result;
      }
      if (result.joined || caller.owner === undefined) await this.#checkHit(caller, command, result);
      activity.hit(command, result);
      return result;
    } catch (error) {
      activity.of(namespace).reads.error++;
      throw error;
    }
  }

  async publish(caller: Caller, request: Proto.PublishRequest): Promise<Commands.PublishResult> {
    const { gate, checks, engine } = this.context;
    const namespace = gate.allow(caller, "write", request.namespace);
    checks.valueSize(caller, request.value.length);
    const result = await engine.publish({
      namespace,
      key: checks.key(request.key),
      lease: requiredToken("lease", request.lease),
      owner: caller.owner,
      value: request.value,
      ttlMs: durationMs("ttl", request.ttl),
      keepStaleMs: durationMs("keepStale", request.keepStale),
      tags: checks.tags(request.tags),
      outcome: outcomeOf(request.outcome, false),
    });
    this.#countUnstored(namespace, result.reason);
    return result;
  }

  async release(caller: Caller, request: Proto.ReleaseRequest): Promise<State> {
    const { gate, checks, engine } = this.context;
    return engine.release({
      namespace: gate.allow(caller, "write", request.namespace),
      key: checks.key(request.key),
      pin: optionalToken("pin", request.pin),
      delivered: outcomeOf(request.outcome, true) === Outcome.DELIVERED,
    });
  }

  /** The lease's new TTL, or undefined if it is not held. */
  async renew(caller: Caller, request: Proto.RenewRequest): Promise<number | undefined> {
    const { engine, rules } = this.context;
    return (await engine.renew(this.#leaseCommand(caller, request))) ? rules.leaseTtlMs : undefined;
  }

  async fail(caller: Caller, request: Proto.FailRequest): Promise<boolean> {
    return this.context.engine.fail({
      ...this.#leaseCommand(caller, request),
      verdict: verdictOf(request),
      errorTtlMs: durationMs("errorTtl", request.errorTtl),
    });
  }

  async get(caller: Caller, request: Proto.GetRequest): Promise<Commands.GetResult> {
    const { gate, checks, engine, activity } = this.context;
    const command: Commands.GetCommand = {
      namespace: gate.admit(caller, "read", request.namespace),
      key: checks.key(request.key),
      subject: checks.subject(request.subject),
      fingerprint: checks.fingerprint(request),
      maxStaleMs: durationMs("maxStale", request.maxStale),
    };
    try {
      const result = await engine.get(command);
      if (result.hit === undefined) {
        activity.of(command.namespace).reads.miss++;
        return result;
      }
      checks.valueSize(caller, result.hit.value.length);
      activity.hit(command, result.hit);
      return result;
    } catch (error) {
      activity.of(command.namespace).reads.error++;
      throw error;
    }
  }

  /** `ifVersion` makes it a compare-and-set on the `version` of an earlier hit; 0 is `ifAbsent`. */
  async set(
    caller: Caller,
    request: Proto.SetRequest,
    interrupt: Interrupt,
    ifVersion = request.ifAbsent ? 0 : undefined,
  ): Promise<Commands.SetResult> {
    const { gate, checks, engine } = this.context;
    const namespace = gate.admit(caller, "write", request.namespace);
    checks.valueSize(caller, request.value.length);
    const result = await engine.set({
      namespace,
      key: checks.key(request.key),
      value: request.value,
      ttlMs: durationMs("ttl", request.ttl),
      keepStaleMs: durationMs("keepStale", request.keepStale),
      tags: checks.tags(request.tags),
      subject: checks.subject(request.subject),
      fingerprint: checks.fingerprint(request),
      ifVersion,
      awaited: request.waitForMirrors,
    });
    this.#countUnstored(namespace, result.reason);
    if (request.waitForMirrors) await engine.awaitMirrors(namespace, result.position, interrupt);
    return result;
  }

  async inspect(caller: Caller, request: Proto.InspectRequest): Promise<Commands.EntryFacts | undefined> {
    const { gate, checks, engine } = this.context;
    return engine.inspect({ namespace: gate.admit(caller, "read", request.namespace), key: checks.key(request.key) });
  }

  async invalidate(
    caller: Caller,
    request: Proto.InvalidateRequest,
    interrupt: Interrupt,
  ): Promise<Commands.InvalidateResult & { cursor: string }> {
    const { gate, checks, engine, activity } = this.context;
    const namespace = gate.allow(caller, "delete", request.namespace);
    const awaited = request.waitForMirrors;
    const result = await engine.invalidate({ namespace, selector: checks.selector(request), awaited });
    activity.of(namespace).invalidations++;
    if (awaited) await engine.awaitMirrors(namespace, result.position, interrupt);
    return { ...result, cursor: new Cursors(namespace).write(result.position) };
  }

  async setFingerprint(
    caller: Caller,
    request: Proto.SetFingerprintRequest,
    interrupt: Interrupt,
  ): Promise<Commands.FingerprintResult & { cursor: string }> {
    const { gate, checks, engine, activity } = this.context;
    const namespace = gate.allow(caller, "delete", request.namespace);
    const subject = checks.requiredSubject(request.subject);
    const fingerprint = checks.fingerprint(request);
    if (request.clear && fingerprint !== "") throw invalid("clear", "excludes fingerprint");
    if (!request.clear && fingerprint === "") throw invalid("fingerprint", "is required");
    const awaited = request.waitForMirrors;
    const result = await engine.setFingerprint({ namespace, subject, fingerprint, awaited });
    if (result.changed) activity.of(namespace).invalidations++;
    if (awaited) await engine.awaitMirrors(namespace, result.position, interrupt);
    return { ...result, cursor: new Cursors(namespace).write(result.position) };
  }

  async getFingerprint(caller: Caller, request: Proto.GetFingerprintRequest): Promise<string> {
    const { gate, checks, engine } = this.context;
    return engine.getFingerprint(
      gate.admit(caller, "read", request.namespace),
      checks.requiredSubject(request.subject),
    );
  }

  #leaseCommand(caller: Caller, request: Proto.RenewRequest | Proto.FailRequest): Commands.LeaseCommand {
    const { gate, checks } = this.context;
    return {
      namespace: gate.allow(caller, "write", request.namespace),
      key: checks.key(request.key),
      lease: requiredToken("lease", request.lease),
      owner: caller.owner,
    };
  }

  /** A caller may have lost its rights while it waited, and a unary answer has a smaller limit than the store. */
  async #checkHit(caller: Caller, { namespace, key }: Commands.Address, { value, pin }: Commands.Hit): Promise<void> {
    const { gate, checks, engine } = this.context;
    try {
      gate.allow(caller, "read", namespace);
      checks.valueSize(caller, value.length);
    } catch (error) {
      if (pin !== "") await engine.release({ namespace, key, pin, delivered: false });
      throw error;
    }
  }

  #countUnstored(namespace: string, reason: NotStoredReason): void {
    const { activity } = this.context;
    if (reason === NotStoredReason.FENCED) activity.of(namespace).fenced++;
    else if (reason === NotStoredReason.NO_ROOM || reason === NotStoredReason.QUOTA) activity.of(namespace).unstored++;
  }
}
