import type { Cache, ComputeOptions, EntryOptions, Handle, Selector } from "../../clients/typescript/api.js";
import type { Selector as FlatSelector } from "../../proto/contract/selector-index.js";
import { parseDuration } from "../../proto/contract/units.js";
import type { Call, Computation, InvalidateCall, Read, SetCall } from "./checker/history.js";

/** Where the records go. They are added when they start and completed in place. */
export interface Records {
  readonly calls: Call[];
  readonly computations: Computation[];
}

/** The work of one computation. It rejects to fail, and may resolve to the length that its value is padded to. */
export type Work = () => Promise<number | undefined>;

/** What the holder of a handle does with its turn to compute, and with the value. */
export interface HandlePlan {
  readonly end: "publish" | "give back" | "unshare";
  readonly lateTags?: readonly string[];
  readonly errorTtl?: string;
  /** Runs between getting the value and reporting on it, and says whether it was delivered. */
  deliver(): Promise<boolean>;
}

const durationMs = (duration: unknown): number => parseDuration("duration", duration ?? 0);
const nameIn = (value: string | undefined): string | undefined => value?.slice(0, value.indexOf(" "));
const padded = (name: string, length = 0): string => `${name} `.padEnd(length, ".");

/** Makes calls on a cache of strings, real or simulated, and records them for the checker. No method rejects. */
export class Recorder {
  readonly #reading = new Set<Read>();
  #values = 0;
  #connections = 0;

  constructor(
    readonly cache: Cache<string>,
    readonly process: string,
    private readonly now: () => number,
    private readonly records: Records,
  ) {
    cache.on("connected", () => this.#connections++);
    cache.on("degraded", ({ key }) => {
      for (const read of this.#reading) if (read.key === key) read.degraded = true;
    });
  }

  get(key: string, options: Pick<EntryOptions, "subject" | "fingerprint"> = {}): Promise<Read> {
    return this.#read("get", key, options, () => this.cache.get(key, options));
  }

  getOrCompute(key: string, options: ComputeOptions, work: Work): Promise<Read> {
    return this.#read("getOrCompute", key, options, (read) => {
      let source: string | undefined;
      const compute = (): Promise<string> => this.#compute(read, source, work, []);
      // The fourth argument is how the client tells its tracing where an answer came from.
      const note = (from: string): void => {
        source = from;
      };
      return Reflect.apply(this.cache.getOrCompute, this.cache, [key, compute, options, note]);
    });
  }

  async acquire(key: string, options: ComputeOptions, work: Work, plan: HandlePlan): Promise<Read> {
    let handle: Handle<string> | undefined;
    const read = await this.#read("acquire", key, options, async (record) => {
      handle = await this.cache.acquire(key, options);
      return handle.hit ? handle.value : this.#produce(record, handle, work, plan);
    });
    await handle?.release(read.value !== undefined && (await plan.deliver()) ? "delivered" : "failed");
    return read;
  }

  set(key: string, options: NonNullable<Parameters<Cache["set"]>[2]> = {}, length = 0): Promise<SetCall> {
    const { tags, subject, fingerprint, waitForMirrors, ifAbsent, ttl } = options;
    const described = { key, tags, subject, fingerprint, value: this.#nextValue() };
    const lifetimeMs = durationMs(ttl) || undefined;
    const call: SetCall = { ...this.#started(), call: "set", ...described, waitForMirrors, ifAbsent, lifetimeMs };
    return this.#record(call, async () => {
      call.stored = await this.cache.set(key, padded(call.value, length), options);
    });
  }

  invalidate(selector: FlatSelector, waitForMirrors = false): Promise<InvalidateCall> {
    const call: InvalidateCall = { ...this.#started(), call: "invalidate", selector, waitForMirrors };
    const given = { [selector.kind]: selector.kind === "all" || selector.value } as Selector;
    return this.#record(call, () => this.cache.invalidate(given, { waitForMirrors }));
  }

  setFingerprint(subject: string, fingerprint: string | null, waitForMirrors = false): Promise<InvalidateCall> {
    const selector = { kind: "subject", value: subject } as const;
    const call: InvalidateCall = { ...this.#started(), call: "setFingerprint", selector, waitForMirrors };
    return this.#record(call, async () => {
      call.changed = (await this.cache.setFingerprint(subject, fingerprint, { waitForMirrors })).changed;
    });
  }

  async #produce(read: Read, handle: Handle<string>, work: Work, plan: HandlePlan): Promise<string | undefined> {
    const { end, lateTags = [], errorTtl } = plan;
    let value: string;
    try {
      value = await this.#compute(read, handle.source, work, lateTags);
    } catch (error) {
      await handle.fail(error, { errorTtl });
      throw error;
    }
    if (end === "unshare") await handle.unshare({ errorTtl });
    if (end !== "publish") return undefined;
    read.stored = await handle.publish(value, { tags: lateTags });
    return handle.value;
  }

  async #compute(read: Read, source: string | undefined, work: Work, lateTags: readonly string[]): Promise<string> {
    const { key, tags = [], subject, fingerprint, force, staleWhileRevalidateMs } = read;
    const computation: Computation = {
      process: this.process,
      askedMs: read.startMs,
      startMs: this.now(),
      key,
      tags: [...tags, ...lateTags],
      subject,
      fingerprint,
      force,
      staleWhileRevalidateMs,
      connections: this.#connections,
      value: this.#nextValue(),
      source: source === "lease" || source === "degraded" || source === "bypass" ? source : undefined,
    };
    this.records.computations.push(computation);
    try {
      return padded(computation.value, await work());
    } catch (cause) {
      throw Object.assign(new Error("the computation failed", { cause }), { code: "COMPUTE_FAILED" });
    } finally {
      computation.endMs = this.now();
    }
  }

  #read(
    call: Read["call"],
    key: string,
    options: ComputeOptions,
    make: (read: Read) => Promise<string | undefined>,
  ): Promise<Read> {
    const { tags, subject, fingerprint, force } = options;
    const read: Read = {
      process: this.process,
      startMs: this.now(),
      call,
      key,
      tags,
      subject,
      fingerprint,
      force,
      staleWhileRevalidateMs: durationMs(options.staleWhileRevalidate) || undefined,
      staleIfErrorMs: durationMs(options.staleIfError) || undefined,
      degraded: false,
    };
    return this.#record(read, async () => {
      this.#reading.add(read);
      try {
        read.value = nameIn(await make(read));
      } finally {
        this.#reading.delete(read);
      }
    });
  }

  async #record<C extends Call>(call: C, make: () => Promise<unknown>): Promise<C> {
    this.records.calls.push(call);
    try {
      await make();
    } catch (error) {
      const { code, name } = Object(error);
      call.error = typeof code === "string" ? code : String(name);
    }
    call.endMs = this.now();
    return call;
  }

  #started(): { process: string; startMs: number } {
    return { process: this.process, startMs: this.now() };
  }

  #nextValue(): string {
    return `${this.process}/${++this.#values}`;
  }
}
