// Random calls, and a player that makes them in a world and reports all that a caller could notice.
import fc from "fast-check";
import { Outcome } from "../../../../proto/gen/oncecache/v1/cache_pb.js";
import { Interrupt } from "../interrupt.js";
import { newOwner, textOf } from "./driver.suite.js";

/** Every duration is a multiple, so that a deadline never falls inside a move of the clock. */
const TICK_MS = 100;

export const arbitraryRules = fc.record({
  budgetBytes: fc.constantFrom(0, 6, 12, 12, 1000),
  protectionWindowMs: fc.constant(3 * TICK_MS),
  leaseTtlMs: fc.constantFrom(TICK_MS, 4 * TICK_MS),
  limits: fc.record({ maxLogEvents: fc.constantFrom(3, 1000), maxPinnedBytes: fc.constantFrom(6, 1000) }),
});

const often = (usual, ...others) => fc.constantFrom(usual, usual, usual, ...others);
const duration = often(0, TICK_MS, 3 * TICK_MS);
const weights = { acquire: 10, publish: 7, set: 4, release: 4, tick: 4, get: 3, burst: 2, invalidate: 2, fail: 2 };
const rare = ["renew", "touch", "cancel", "dropOwner", "setFingerprint", "setQuota", "shred"];

export const arbitraryCall = fc.record({
  name: fc.constantFrom(...Object.entries(weights).flatMap(([name, weight]) => Array(weight).fill(name)), ...rare),
  namespace: often(0, 1, 2),
  key: fc.constantFrom("a", "a", "ab", "b", "c"),
  tags: often([], ["x"], ["y", "x"]),
  labels: often({}, { subject: "s" }, { subject: "s", fingerprint: "f" }, { subject: "s", fingerprint: "g" }),
  manner: often({}, {}, { noWait: true }, { force: true }, { readOnly: true }),
  ttlMs: duration,
  staleMs: duration,
  sizeBytes: fc.integer({ min: 0, max: 7 }),
  choice: fc.nat(59),
});

export class Player {
  #leases = [];
  #pins = [];
  #waiting = [];
  #owners = [newOwner(), newOwner(), newOwner()];
  #answers = [];
  #calls = 0;

  constructor(world, namespaces) {
    this.world = world;
    this.namespaces = namespaces;
  }

  async play(call) {
    const { world } = this;
    const cache = world.a.in(this.namespaces[call.namespace % this.namespaces.length]);
    const result = await this.#make(
      cache,
      call,
      String(++this.#calls)
        .padEnd(7, ".")
        .slice(0, call.sizeBytes),
    );
    // A waiter's second question may lead to a third.
    await world.settle();
    await world.settle();
    const answers = this.#answers.splice(0).sort((x, y) => x.number - y.number);
    const pages = this.namespaces.map((namespace) => world.b.engine.listKeys(namespace, "", "", 10));
    return {
      result,
      answers: answers.map(({ answer, ...address }) => this.#note(address, answer)),
      entries: (await Promise.all(pages)).flatMap((page) => page.entries.map((entry) => ({ ...entry, waiters: 0 }))),
      usage: (await world.a.engine.usage()).sort((x, y) => x.namespace.localeCompare(y.namespace)),
      news: world.news
        .splice(0)
        .map((news) => JSON.stringify({ ...news, usedBytes: news.kind === "stored" ? news.usedBytes : undefined }))
        .sort(),
    };
  }

  /** Remembers the tokens in an answer, and leaves out what engines may choose. */
  #note(address, answer) {
    if (answer === undefined) return undefined;
    const { token, pin, value, version, position, ...rest } = answer;
    if (token) this.#leases.unshift({ ...address, token });
    if (pin) this.#pins.unshift({ ...address, pin });
    return { ...rest, pinned: Boolean(pin), text: value && textOf(answer), at: position?.revision };
  }

  async #make(cache, { name, key, tags, labels, manner, ttlMs, staleMs, choice }, value) {
    const pick = (items) => items[choice % Math.min(items.length, 3)];
    const [lease, pin, owner] = [pick(this.#leases), pick(this.#pins), pick(this.#owners)];
    const lifetime = { tags, ttlMs, keepStaleMs: staleMs };
    const address = { cache, key };
    switch (name) {
      case "acquire": {
        const [interrupt, number] = [new Interrupt(), this.#calls];
        const settled = cache
          .acquire(key, { tags, ...labels, ...manner, maxStaleMs: staleMs, owner, interrupt })
          .catch((error) => ({ error: error.message }))
          .then((answer) => this.#answers.push({ ...address, number, answer }));
        this.#waiting.unshift({ interrupt, owner, settled });
        return undefined;
      }
      case "publish": {
        const outcome = [Outcome.UNSPECIFIED, Outcome.UNSPECIFIED, Outcome.DELIVERED, Outcome.FAILED][choice % 4];
        const fields = { ...lifetime, outcome, owner };
        return lease && this.#note(lease, await lease.cache.publish(lease.key, lease.token, value, fields));
      }
      case "set": {
        const seen = choice % 5 === 0 && (await cache.get(key));
        const ifVersion = seen ? (choice % 2) * (seen.hit?.version ?? 0) : undefined;
        return this.#note(address, await cache.set(key, value, { ...lifetime, ...labels, ifVersion }));
      }
      case "get": {
        const { hit, fingerprint } = await cache.get(key, { ...labels, maxStaleMs: staleMs });
        return [this.#note(address, hit), fingerprint];
      }
      case "burst": {
        const reads = [key, "b", "c", "a", key].map((each, i) => {
          const reader = i === choice % 8 ? cache.in(this.namespaces.at(-1)) : cache;
          return choice % 2 ? reader.acquire(each, { readOnly: true }) : reader.get(each).then(({ hit }) => hit);
        });
        return (await Promise.all(reads)).map((answer) => this.#note(address, answer));
      }
      case "release":
        return pin?.cache.release(pin.key, pin.pin, choice % 2 === 0);
      case "renew":
        return lease?.cache.renew(lease.key, lease.token, owner);
      case "fail": {
        const verdict = [undefined, undefined, "unshareable", { message: value, code: "", data: new Uint8Array() }];
        return lease?.cache.fail(lease.key, lease.token, verdict[choice % 4], ttlMs);
      }
      case "invalidate": {
        const selectors = [["key", key], ["prefix", key], ["tag", "x"], ["subject", "s"], ["all"]];
        return this.#note(address, await cache.invalidate(...selectors[choice % 5]));
      }
      case "setFingerprint":
        return this.#note(address, await cache.setFingerprint("s", labels.fingerprint ?? ""));
      case "shred":
        return (await cache.engine.shred(cache.namespace)).removed;
      case "touch":
        return cache.engine.touch(cache.namespace, [key, "b"]);
      case "setQuota": {
        // Emptied first, because engines may differ in how soon a lowered quota evicts.
        await cache.invalidate("all");
        return cache.engine.setQuotas(new Map([[cache.namespace, { maxEntries: 1 + (choice % 3), maxBytes: 9 }]]));
      }
      case "cancel":
        return pick(this.#waiting)?.interrupt.raise();
      case "dropOwner":
        return this.#closeStream(cache, owner);
      default:
        return this.world.advance(TICK_MS);
    }
  }

  async #closeStream(cache, owner) {
    for (const { interrupt, settled } of this.#waiting.filter((waiter) => waiter.owner === owner)) {
      interrupt.raise();
      await settled;
    }
    this.#owners[this.#owners.indexOf(owner)] = newOwner();
    await cache.engine.dropOwner(owner);
  }
}
