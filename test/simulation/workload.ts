import type { ComputeOptions } from "../../clients/typescript/api.js";
import { MAX_INLINE_VALUE_BYTES } from "../../proto/contract/framing.js";
import type { Selector } from "../../proto/contract/selector-index.js";
import type { HandlePlan, Work } from "./recorder.js";
import type { Scenario } from "./scenario.js";
import type { Member } from "./world/member.js";
import type { Random } from "./world/random.js";
import type { World } from "./world/world.js";

const TAGS = ["red", "blue"];
const LATE_TAG = "late";
const FINGERPRINTS = ["v1", "v2"];

const subjectOf = (key: string): string => `subject-${key.at(-1)}`;

/** The calls that the clients make: bursts on one key from several processes, so that they race. */
export class Workload {
  readonly #random: Random;
  readonly #scenario: Scenario;

  constructor(private readonly world: World) {
    this.#random = world.random;
    this.#scenario = world.scenario;
  }

  schedule(): void {
    const random = this.#random;
    const { bursts, durationMs, keys, slowestLinkMs } = this.#scenario;
    for (let burst = 0; burst < bursts; burst++) {
      const [atMs, key] = [random.between(0, durationMs), random.pick(keys)];
      for (let calls = random.pick([1, 1, 2, 3, 5]); calls > 0; calls--) {
        this.world.scheduler.after(atMs + random.scaled(0.05, 4 * slowestLinkMs), () => {
          const member = random.pick(this.world.members);
          member?.start(() => this.#call(member, key));
        });
      }
    }
  }

  #uses(feature: Scenario["features"][number], probability: number): boolean {
    return this.#scenario.features.includes(feature) && this.#random.chance(probability);
  }

  async #call(member: Member, key: string): Promise<void> {
    if (!this.#random.chance(this.#scenario.writeShare)) return this.#read(member, key);
    await this.#write(member, key);
    // As if the writer told the others at once by another channel: the earliest reads that must see the write.
    for (const reader of this.#random.some(this.world.members, 0.6)) {
      this.world.scheduler.after(0, () => reader.start(() => this.#read(reader, key)));
    }
  }

  async #read(member: Member, key: string): Promise<void> {
    const { recorder, host } = member;
    const random = this.#random;
    const options: ComputeOptions = this.#entryOptions(key);
    if (random.chance(0.25)) {
      return void (await recorder.get(key, { subject: options.subject, fingerprint: options.fingerprint }));
    }
    if (this.#uses("force", 0.1)) options.force = true;
    if (this.#uses("aborts", 0.2)) {
      const controller = new AbortController();
      host.after(random.scaled(1, 500), () => controller.abort());
      options.signal = controller.signal;
    }
    if (!this.#uses("handles", 0.5)) return void (await recorder.getOrCompute(key, options, this.#work(member)));
    const { staleWhileRevalidate: _revalidate, staleIfError: _ifError, ...forHandle } = options;
    await recorder.acquire(key, forHandle, this.#work(member), this.#handlePlan(member));
  }

  #write({ recorder }: Member, key: string): Promise<unknown> {
    const random = this.#random;
    const waitForMirrors = random.chance(this.#scenario.barrierShare);
    if (this.#uses("fingerprints", 0.3)) {
      return recorder.setFingerprint(subjectOf(key), random.pick([...FINGERPRINTS, null]), waitForMirrors);
    }
    if (random.chance(0.35)) {
      const options = { ...this.#entryOptions(key), waitForMirrors, ifAbsent: random.chance(0.1) };
      return recorder.set(key, options, this.#valueLength());
    }
    const selector = random.pick<Selector>([
      { kind: "key", value: key },
      { kind: "key", value: key },
      { kind: "prefix", value: key.slice(0, 2) },
      { kind: "tag", value: this.#uses("handles", 0.4) ? LATE_TAG : random.pick(TAGS) },
      { kind: "subject", value: subjectOf(key) },
      { kind: "all", value: "" },
    ]);
    return recorder.invalidate(selector, waitForMirrors);
  }

  #entryOptions(key: string): ComputeOptions {
    const random = this.#random;
    const tags = this.#uses("mixed tags", 1) ? random.some(TAGS, 0.5) : TAGS.slice(0, key.startsWith("a") ? 1 : 2);
    const options: ComputeOptions = { tags, subject: subjectOf(key) };
    if (this.#uses("fingerprints", 0.4)) options.fingerprint = random.pick(FINGERPRINTS);
    if (this.#uses("ttl", 0.6) || this.#uses("stale", 0.8)) options.ttl = `${Math.ceil(random.scaled(10, 2000))}ms`;
    if (this.#uses("ttl", 0.2)) options.ttlJitter = 0.5;
    if (this.#uses("stale", 0.6)) options.staleWhileRevalidate = "1s";
    if (this.#uses("stale", 0.4)) options.staleIfError = "2s";
    return options;
  }

  #work({ host }: Member): Work {
    return async () => {
      if (this.#random.chance(0.9)) await host.sleep(this.#random.scaled(1, this.#scenario.longestWorkMs));
      if (this.#uses("failures", 0.2)) throw new Error("as planned");
      return this.#valueLength();
    };
  }

  /** Large values travel in chunks, and the largest over several messages, so that events overtake them. */
  #valueLength(): number {
    if (!this.#uses("large values", 0.3)) return 0;
    return this.#random.chance(0.05) ? 1_200_000 : MAX_INLINE_VALUE_BYTES + 1;
  }

  #handlePlan({ host }: Member): HandlePlan {
    const random = this.#random;
    return {
      end: this.#uses("failures", 0.2) ? random.pick(["give back", "unshare"]) : "publish",
      lateTags: random.some([LATE_TAG], 0.4),
      errorTtl: random.chance(0.3) ? "200ms" : undefined,
      deliver: () => host.sleep(random.scaled(1, 300)).then(() => random.chance(0.8)),
    };
  }
}
