import type { Call } from "./checker/history.js";
import type { Work } from "./recorder.js";
import type { Member } from "./world/member.js";
import type { World } from "./world/world.js";

const MAX_WRITE_TRIES = 12;

const atOnce: Work = async () => undefined;

/**
 * Short plots with random timing, each on a key of its own. On a key that everybody writes, the next invalidation
 * wipes out a stale copy before anybody has read it. Here it stays, and is asked for just when it must be gone.
 */
export class Ambushes {
  #keys = 0;

  constructor(private readonly world: World) {}

  /** Reads and computations that cross a write. */
  scheduleRaces(): void {
    const { random, scheduler, scenario } = this.world;
    for (let race = 0; race < scenario.races; race++) {
      scheduler.after(random.between(0, scenario.durationMs), () => {
        const [reader, writer] = [random.pick(this.world.members), random.pick(this.world.members)];
        if (reader !== undefined && writer !== undefined)
          writer.start(() => (random.chance(0.2) ? this.#lateTag(reader, writer) : this.#race(reader, writer)));
      });
    }
  }

  /** The victim mirrors a value and perhaps takes a lease, the fault strikes, and another process outdates the value. */
  around(victim: Member, strike: () => void): void {
    const { random, scheduler, scenario } = this.world;
    const [key, leasedKey] = [this.#nextKey(), this.#nextKey()];
    const leasing = random.chance(0.4);
    victim.start(() => victim.recorder.getOrCompute(key, {}, atOnce));
    if (leasing) {
      const work: Work = () => victim.host.sleep(random.between(1, 2 * scenario.rules.leaseTtlMs)).then(atOnce);
      victim.start(() => victim.recorder.getOrCompute(leasedKey, {}, work));
    }
    scheduler.after(random.between(1, 4) * scenario.slowestLinkMs + scenario.engineLagMs, () => {
      strike();
      const stop = victim.recorder.cache.on("connected", () => {
        stop();
        this.#look(victim, key);
      });
      const other = random.pick(this.world.members.filter((member) => member !== victim));
      other?.start(async () => {
        await other.host.sleep(random.scaled(1, scenario.rules.stalenessBoundMs));
        await this.#outdate(other, key, victim, random.chance(0.3));
      });
      if (leasing && random.chance(0.5)) other?.start(() => other.recorder.getOrCompute(leasedKey, {}, atOnce));
    });
  }

  async #race(reader: Member, writer: Member): Promise<void> {
    const { random, scheduler, scenario } = this.world;
    const key = this.#nextKey();
    if (random.chance(0.7)) await writer.recorder.set(key);
    scheduler.after(random.scaled(0.1, scenario.slowestLinkMs), () =>
      reader.start(() => reader.recorder.getOrCompute(key, {}, atOnce)),
    );
    if (random.chance(0.3)) this.#holdAnswers(reader, 8 * scenario.slowestLinkMs);
    await writer.host.sleep(random.scaled(1, 2 * scenario.slowestLinkMs));
    await this.#outdate(writer, key, reader, false);
  }

  /** A tag is invalidated while a value is computed that will be given the tag only at its publish. */
  async #lateTag(producer: Member, writer: Member): Promise<void> {
    const { random, scenario } = this.world;
    const key = this.#nextKey();
    const work: Work = () => producer.host.sleep(4 * scenario.slowestLinkMs).then(atOnce);
    const plan = { end: "publish", lateTags: [key], deliver: async () => true } as const;
    producer.start(() => producer.recorder.acquire(key, {}, work, plan).then(() => this.#look(writer, key)));
    await writer.host.sleep(random.between(1, 6 * scenario.slowestLinkMs));
    await writer.recorder.invalidate({ kind: "tag", value: key });
  }

  /** So that the next caller finds the last one's request still unanswered, and joins it. */
  #holdAnswers({ down }: Member, forMs: number): void {
    down.extraMs += forMs;
    down.onStall(2 * forMs);
    this.world.scheduler.after(forMs / 4, () => {
      down.extraMs -= forMs;
    });
  }

  /** Writes until it is confirmed. The reader looks at the first moment that G3 or G5 applies, and then G4. */
  async #outdate({ recorder, host }: Member, key: string, reader: Member, trim: boolean): Promise<void> {
    const { random, scenario } = this.world;
    const { stalenessBoundMs, limits } = scenario.rules;
    const waitForMirrors = random.chance(0.7);
    const write = (): Promise<Call> =>
      random.chance(0.3)
        ? recorder.set(key, { waitForMirrors })
        : recorder.invalidate({ kind: "key", value: key }, waitForMirrors);
    const first = write();
    for (let count = 0; trim && count < limits.maxLogEvents; count++) {
      void recorder.invalidate({ kind: "key", value: "unrelated" });
    }
    let { error } = await first;
    for (let tries = 1; error === "UNAVAILABLE" && tries < MAX_WRITE_TRIES; tries++) {
      await host.sleep(stalenessBoundMs / 8);
      ({ error } = await write());
    }
    this.#look(reader, key);
    await host.sleep(waitForMirrors ? 4 * scenario.slowestLinkMs : stalenessBoundMs + 1);
    this.#look(reader, key);
  }

  #look(reader: Member, key: string): void {
    const { random, scheduler } = this.world;
    const { recorder } = reader;
    const read = (): Promise<Call> => (random.chance(0.5) ? recorder.get(key) : recorder.getOrCompute(key, {}, atOnce));
    scheduler.after(0, () => reader.start(read));
  }

  #nextKey(): string {
    return `quiet:${++this.#keys}`;
  }
}
