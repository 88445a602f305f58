import type { FingerprintSource } from "./config/schema.js";
import type { Context } from "./context.js";
import { BufferBudget, Buffers } from "./http/buffering.js";
import { fieldsOf } from "./http/fields.js";
import { bodyDigest, sha256 } from "./keys/request-key.js";
import { Upstream } from "./upstream.js";

type Dependencies = Pick<Context, "settings" | "cache" | "logger" | "metrics">;

const POLL_TIMEOUT_MS = 30_000;
const MAX_ANSWER_BYTES = 16 * 2 ** 20;
/** How many polls in a row a proxy lets another's fingerprint stand before it sets its own again. */
export const PATIENCE_POLLS = 12;

/** Keeps a subject's fingerprint equal to the hash of what a URL answers. */
export class FingerprintPoll {
  readonly subject: string;
  /** From the last poll that succeeded. */
  fingerprint: string | undefined;
  readonly #origin: Upstream;
  readonly #target: string;
  #announced: string | undefined;
  #disagreements = 0;
  #failing = false;
  #stopped = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    readonly source: FingerprintSource,
    readonly dependencies: Dependencies,
  ) {
    const { upstream, upstreamName } = dependencies.settings;
    const elsewhere = source.url.startsWith("/") ? undefined : new URL(source.url);
    this.#origin = new Upstream(elsewhere ? new URL(elsewhere.origin) : upstream);
    this.#target = elsewhere ? elsewhere.pathname + elsewhere.search : source.url;
    this.subject = source.subject ?? `proxy:${sha256(`${upstreamName} ${source.url}`).slice(0, 16)}`;
  }

  /** Polls now, and from then on. Resolves after the first poll, whatever came of it. */
  async start(): Promise<void> {
    await this.poll();
    if (!this.#stopped) this.#timer = setTimeout(() => this.start(), this.source.interval).unref();
  }

  async poll(): Promise<void> {
    const { logger, metrics } = this.dependencies;
    try {
      this.fingerprint = await this.#fetch();
      const changed = await this.#announce(this.fingerprint);
      metrics.polls.inc({ outcome: changed ? "changed" : "unchanged" });
      this.#failing = false;
    } catch (error) {
      if (this.#stopped) return;
      metrics.polls.inc({ outcome: "failed" });
      const details = { subject: this.subject, error: (error as Error).message };
      logger[this.#failing ? "debug" : "warn"](details, "fingerprint poll failed");
      this.#failing = true;
    }
  }

  stop(): Promise<void> {
    this.#stopped = true;
    clearTimeout(this.#timer);
    return this.#origin.close();
  }

  async #fetch(): Promise<string> {
    const { status, body } = await this.#origin.send({
      method: "GET",
      target: this.#target,
      fields: fieldsOf({ ...this.source.headers, "accept-encoding": "identity" }),
      signal: AbortSignal.timeout(POLL_TIMEOUT_MS),
    });
    const bytes = await new Buffers(new BufferBudget(MAX_ANSWER_BYTES)).read(body, MAX_ANSWER_BYTES);
    body.destroy();
    if (status !== 200) throw new Error(`the answer has status ${status}`);
    if (bytes === undefined) throw new Error(`the answer is over ${MAX_ANSWER_BYTES} bytes`);
    return sha256(bodyDigest(bytes, true));
  }

  /**
   * In a rolling upgrade, proxy A already sees the new index while B sees the old. If each set its own at every poll,
   * they would empty the cache in turns. So B leaves A's standing and goes uncached, but not for ever: A may be gone.
   */
  async #announce(fingerprint: string): Promise<boolean> {
    const { cache, logger } = this.dependencies;
    const current = await cache.getFingerprint(this.subject);
    const outvoted = current !== undefined && current !== fingerprint && fingerprint === this.#announced;
    if (outvoted && ++this.#disagreements < PATIENCE_POLLS) return false;

    const differs = current !== fingerprint;
    if (differs) {
      const { removed } = await cache.setFingerprint(this.subject, fingerprint);
      logger.info({ subject: this.subject, fingerprint, removed }, "fingerprint set");
    }
    this.#announced = fingerprint;
    this.#disagreements = 0;
    return differs;
  }
}
