import fc from "fast-check";
import { State } from "oncecache/proto";
import { expect, test } from "vitest";
import { drive } from "./driver.suite.js";

const RULES = { protectionWindowMs: 40, leaseTtlMs: 1e9, pinTtlMs: 1e9 };

/** The rules of docs/entries.md with a list and a search for everything. */
class Model {
  nowMs = 0;
  uses = 0;
  entries = [];
  leases = [];

  constructor(budgetBytes, quota) {
    Object.assign(this, { budgetBytes, quota });
  }

  find(namespace, key) {
    return this.entries.find((entry) => entry.namespace === namespace && entry.key === key);
  }

  use(entry) {
    Object.assign(entry, { use: ++this.uses, usedAtMs: this.nowMs });
  }

  drop(matches) {
    const before = this.entries.length;
    this.entries = this.entries.filter((entry) => !matches(entry));
    this.leases = this.leases.filter((lease) => !matches(lease));
    return before - this.entries.length;
  }

  evict() {
    const bytes = (entries) => entries.reduce((sum, entry) => sum + entry.sizeBytes, 0);
    const shielded = (entry) => entry.state === "PROTECTED" && this.nowMs - entry.usedAtMs < RULES.protectionWindowMs;
    for (;;) {
      const limited = this.entries.filter((entry) => entry.namespace === "limited");
      const overQuota = bytes(limited) > this.quota.maxBytes || limited.length > this.quota.maxEntries;
      if (!overQuota && bytes(this.entries) <= this.budgetBytes) return;
      const [victim] = (overQuota ? limited : this.entries)
        .filter((entry) => entry.pins.length === 0)
        .sort((a, b) => shielded(a) - shielded(b) || a.use - b.use);
      if (victim === undefined) return;
      this.entries = this.entries.filter((entry) => entry !== victim);
    }
  }

  /** Stores the entry under a pin, and returns "stored" or why not. */
  write({ namespace, key, tags }, sizeBytes, ttlMs, pin) {
    this.drop((other) => other.namespace === namespace && other.key === key);
    if (this.budgetBytes === 0 || sizeBytes > this.budgetBytes) return "NO_ROOM";
    const pinned = this.entries.filter((entry) => entry.namespace === namespace && entry.pins.length > 0);
    const pinnedBytes = pinned.reduce((sum, entry) => sum + entry.sizeBytes, sizeBytes);
    const { maxBytes, maxEntries } = this.quota;
    if (namespace === "limited" && (pinnedBytes > maxBytes || pinned.length >= maxEntries)) return "QUOTA";
    const endsAtMs = ttlMs === 0 ? Number.POSITIVE_INFINITY : this.nowMs + ttlMs;
    this.entries.push({ namespace, key, tags, sizeBytes, endsAtMs, state: "PENDING", pins: [pin] });
    this.evict();
    return "stored";
  }

  release(pin, outcome) {
    const entry = this.entries.find(({ pins }) => pins.includes(pin));
    if (entry === undefined) return;
    entry.pins = entry.pins.filter((other) => other !== pin);
    entry.state = entry.state === "DELIVERED" || outcome === "delivered" ? "DELIVERED" : "PROTECTED";
    this.use(entry);
    this.evict();
  }
}

const STEPS = {
  acquire({ cache, model, leases, pins }, { namespace, key, tags }) {
    const answer = cache.acquire(key, { namespace, tags, noWait: true });
    const entry = model.find(namespace, key);
    const leased = model.leases.some((lease) => lease.namespace === namespace && lease.key === key);
    expect(answer.kind).toBe((entry && "hit") ?? (leased ? "pending" : "lease"));
    if (answer.kind === "lease") {
      leases.push({ namespace, key, tags, token: answer.token });
      model.leases.push(leases.at(-1));
    }
    if (entry === undefined) return;
    model.use(entry);
    expect(answer.pin !== "").toBe(entry.state !== "DELIVERED");
    if (answer.pin === "") return;
    entry.pins.push(answer.pin);
    pins.push({ namespace, key, pin: answer.pin });
  },
  publish({ cache, model, leases, pins }, { pick, sizeBytes, ttlMs }) {
    const [lease] = leases.splice(pick % leases.length, 1);
    if (lease === undefined) return;
    const { reason, pin } = cache.publish(lease.key, lease, sizeBytes, { namespace: lease.namespace, ttlMs });
    expect(reason).toBe(model.leases.includes(lease) ? model.write(lease, sizeBytes, ttlMs, pin) : "FENCED");
    if (pin !== "") pins.push({ ...lease, pin });
  },
  release({ cache, model, pins }, { pick, outcome }) {
    // Some pins are kept, so that they are released again.
    const held = pick < 90 ? pins.splice(pick % pins.length, 1)[0] : pins[0];
    if (held === undefined) return;
    cache.release(held.key, held, outcome, { namespace: held.namespace });
    model.release(held.pin, outcome);
  },
  fill(world, step) {
    const { length } = world.leases;
    STEPS.acquire(world, step);
    if (world.leases.length > length) STEPS.publish(world, { ...step, pick: length });
    STEPS.release(world, { ...step, pick: world.pins.length - 1 });
  },
  set({ cache, model }, step) {
    const { namespace, key, tags, sizeBytes, ttlMs } = step;
    expect(cache.set(key, sizeBytes, { namespace, tags, ttlMs })).toBe(model.write(step, sizeBytes, ttlMs, "set"));
    model.release("set", "delivered");
  },
  get({ cache, model }, { namespace, key }) {
    const entry = model.find(namespace, key);
    expect(cache.get(key, { namespace })?.value.length).toBe(entry?.sizeBytes);
    if (entry !== undefined) model.use(entry);
  },
  invalidate({ cache, model }, { namespace, key, pick }) {
    const [kind, value, matches] = [
      ["key", key, (item) => item.key === key],
      ["prefix", key, (item) => item.key.startsWith(key)],
      ["tag", "x", (item) => item.tags.includes("x")],
    ][pick % 3];
    const { removed } = cache.core.invalidate({ namespace, selector: { kind, value }, awaited: false });
    expect(removed).toBe(model.drop((item) => item.namespace === namespace && matches(item)));
  },
  pass({ cache, model }, { pick }) {
    cache.pass(pick % 30);
    model.nowMs += pick % 30;
    model.entries = model.entries.filter((entry) => entry.endsAtMs > model.nowMs);
  },
};

function expectSameEntries({ cache, model }) {
  for (const { namespace, pending, delivered, protected: kept } of cache.core.usage()) {
    const expected = model.entries.filter((entry) => entry.namespace === namespace);
    const { entries } = cache.core.listKeys(namespace, "", "", 100);
    expect(entries.map((entry) => `${entry.key} ${State[entry.state]} ${entry.pins}`).sort()).toEqual(
      expected.map((entry) => `${entry.key} ${entry.state} ${entry.pins.length}`).sort(),
    );
    const bytesIn = (state) => expected.reduce((sum, entry) => sum + (entry.state === state ? entry.sizeBytes : 0), 0);
    expect([pending, delivered, kept].map((tally) => tally.sizeBytes)).toEqual(
      ["PENDING", "DELIVERED", "PROTECTED"].map(bytesIn),
    );
  }
}

const step = fc.record({
  name: fc.constantFrom(...Object.keys(STEPS), "fill", "fill", "fill", "pass"),
  namespace: fc.constantFrom("free", "limited"),
  key: fc.constantFrom("a", "ab", "abc", "b", "ba", "c", "d"),
  tags: fc.subarray(["x", "y"]),
  sizeBytes: fc.constantFrom(0, 5, 10, 15, 20, 45, 70),
  ttlMs: fc.constantFrom(0, 0, 0, 25, 100),
  outcome: fc.constantFrom("delivered", "failed"),
  pick: fc.nat(99),
});

test("the core agrees with a naive model", () => {
  const steps = fc.array(step, { maxLength: 150, size: "max" });
  const property = fc.property(fc.constantFrom(0, 40, 60, 100), steps, (budgetBytes, script) => {
    const quota = { maxEntries: 3, maxBytes: 40 };
    const world = {
      cache: drive({ ...RULES, budgetBytes }),
      model: new Model(budgetBytes, quota),
      leases: [],
      pins: [],
    };
    world.cache.core.spaces.setQuotas(new Map([["limited", quota]]));
    for (const next of script) {
      STEPS[next.name](world, next);
      expectSameEntries(world);
    }
  });
  fc.assert(property, { seed: 7777, numRuns: 300 });
});
