import { expect } from "vitest";
import { Outcome, State } from "../../../../proto/gen/oncecache/v1/cache_pb.js";
import { ErrorReason } from "../../../../proto/gen/oncecache/v1/error_pb.js";
import { Interrupt } from "../interrupt.js";

export const NAMESPACE = "search";

export const bytesOf = (value) => (typeof value === "string" ? new TextEncoder().encode(value) : value);
export const textOf = (hit) => hit && Buffer.from(hit.value).toString();

/** What `rejects.toMatchObject` should see of a CoordinatorError. */
export const refusal = (reason, field = undefined) => ({
  reason: ErrorReason[reason],
  ...(field && { facts: { field } }),
});

let owners = 0;

/** A stream that records the leases it is told were fenced. */
export function newOwner() {
  const fenced = [];
  return { id: `owner-${++owners}`, fenced, leaseFenced: (token) => fenced.push(token) };
}

/** Calls an engine in one namespace, with every field that a test does not name at its default. */
export class Driver {
  constructor(engine, namespace = NAMESPACE) {
    this.engine = engine;
    this.namespace = namespace;
  }

  in(namespace) {
    return new Driver(this.engine, namespace);
  }

  acquire(key, { interrupt = new Interrupt(), ...fields } = {}) {
    const flags = { noWait: false, force: false, readOnly: false };
    const defaults = { tags: [], subject: "", fingerprint: "", maxStaleMs: 0, owner: undefined, ...flags };
    return this.engine.acquire({ namespace: this.namespace, key, ...defaults, ...fields }, interrupt);
  }

  async lease(key, fields = {}) {
    const result = await this.acquire(key, { noWait: true, ...fields });
    expect(result.kind).toBe("lease");
    return result.token;
  }

  /** Starts an Acquire and checks that it waits. `answer` is its promise. */
  async wait(key, fields = {}) {
    const before = (await this.inspect(key)).waiters;
    const answer = this.acquire(key, fields);
    answer.catch(() => {});
    await expect.poll(async () => (await this.inspect(key)).waiters, { interval: 1, timeout: 20_000 }).toBe(before + 1);
    return { answer };
  }

  publish(key, lease, value, fields = {}) {
    const defaults = { ttlMs: 0, keepStaleMs: 0, tags: [], outcome: Outcome.UNSPECIFIED, owner: undefined };
    return this.engine.publish({
      namespace: this.namespace,
      key,
      lease,
      value: bytesOf(value),
      ...defaults,
      ...fields,
    });
  }

  /** Leases and publishes. */
  async compute(key, value, fields = {}) {
    return this.publish(key, await this.lease(key), value, fields);
  }

  protect(key, value, fields = {}) {
    return this.compute(key, value, { outcome: Outcome.FAILED, ...fields });
  }

  async release(key, pin, delivered) {
    return State[await this.engine.release({ namespace: this.namespace, key, pin, delivered })];
  }

  renew(key, lease, owner = undefined) {
    return this.engine.renew({ namespace: this.namespace, key, lease, owner });
  }

  fail(key, lease, verdict = undefined, errorTtlMs = 0) {
    return this.engine.fail({ namespace: this.namespace, key, lease, owner: undefined, verdict, errorTtlMs });
  }

  get(key, fields = {}) {
    return this.engine.get({ namespace: this.namespace, key, subject: "", fingerprint: "", maxStaleMs: 0, ...fields });
  }

  async text(key, fields = {}) {
    return textOf((await this.get(key, fields)).hit);
  }

  set(key, value, fields = {}) {
    const defaults = { ttlMs: 0, keepStaleMs: 0, tags: [], subject: "", fingerprint: "", ifVersion: undefined };
    const command = { namespace: this.namespace, key, value: bytesOf(value), awaited: false, ...defaults, ...fields };
    return this.engine.set(command);
  }

  inspect(key) {
    return this.engine.inspect({ namespace: this.namespace, key });
  }

  async state(key) {
    return State[(await this.inspect(key))?.state];
  }

  invalidate(kind, value = "", awaited = false) {
    return this.engine.invalidate({ namespace: this.namespace, selector: { kind, value }, awaited });
  }

  setFingerprint(subject, fingerprint, awaited = false) {
    return this.engine.setFingerprint({ namespace: this.namespace, subject, fingerprint, awaited });
  }

  async keys() {
    return (await this.engine.listKeys(this.namespace, "", "", 1000)).entries.map((entry) => entry.key);
  }

  async usage() {
    return (await this.engine.usage()).find((usage) => usage.namespace === this.namespace);
  }

  head() {
    return this.engine.heartbeat(this.namespace, "");
  }

  log(after, limit = 1000) {
    return this.engine.readLog(this.namespace, after, limit);
  }
}
