import { setTimeout as delay } from "node:timers/promises";
import type { Host } from "./host.js";
import type { Rules } from "./policy.js";

/** A check this late means that the process was stopped or busy, and has not had the chance to make contact. */
const STALL_MS = 1000;
const GRACE_MS = 2000;

export interface Duties {
  checkHealth(): void;
  /** Tries to reach a coordinator. Resolves to whether it did. */
  probe(): Promise<boolean>;
  /** The longest disconnect has passed, or has ended. */
  cutOff(isCutOff: boolean): void;
}

/** Runs the health checks, and notices when the coordinator has been away for longer than the policy allows. */
export class Vigil {
  #contactMs: number;
  #healthMs: number;
  #isCutOff = false;
  #probing: Promise<void> | undefined;
  #grace: Promise<void> | undefined;
  #cancelTimer: (() => void) | undefined;
  #stopped = false;

  constructor(
    private readonly host: Host,
    private readonly rules: () => Rules,
    private readonly duties: Duties,
  ) {
    this.#contactMs = this.#healthMs = host.clock.now();
  }

  /** Starts the timer, or sets it again for new rules. */
  schedule(): void {
    this.#cancelTimer?.();
    if (this.#stopped) return;
    const { healthIntervalMs, longestDisconnectMs } = this.rules();
    const leftMs = this.#leftMs();
    const delayMs = Math.min(healthIntervalMs, longestDisconnectMs / 4, leftMs > 0 ? leftMs : healthIntervalMs);
    this.#cancelTimer = this.host.clock.after(delayMs, () => this.#tick());
  }

  noteContact(atMs: number): void {
    this.#contactMs = Math.max(this.#contactMs, atMs);
  }

  /** Called before every read too, because timers do not run in a stopped process. Await what it returns. */
  check(): Promise<void> | undefined {
    if (this.#grace !== undefined) return this.#grace;
    const leftMs = this.#leftMs();
    if (this.#isCutOff || leftMs > -STALL_MS) return void this.#decide(leftMs);
    this.#grace = this.#seekContact().then(() => {
      this.#grace = undefined;
      this.#decide(this.#leftMs());
    });
    return this.#grace;
  }

  stop(): void {
    this.#stopped = true;
    this.#cancelTimer?.();
  }

  #leftMs(): number {
    const contactMs = Math.max(this.#contactMs, this.host.lastContactMs() ?? this.#contactMs);
    return contactMs + this.rules().longestDisconnectMs - this.host.clock.now();
  }

  #decide(leftMs: number): void {
    if (this.#stopped || this.#isCutOff === leftMs <= 0) return;
    this.#isCutOff = leftMs <= 0;
    this.duties.cutOff(this.#isCutOff);
  }

  #tick(): void {
    const { healthIntervalMs, longestDisconnectMs } = this.rules();
    // Heartbeats may be further apart than a short longest disconnect.
    if (this.#leftMs() < 0.8 * longestDisconnectMs) this.#probe();
    void this.check();
    if (this.host.clock.now() - this.#healthMs >= healthIntervalMs) {
      this.#healthMs = this.host.clock.now();
      this.duties.checkHealth();
    }
    this.schedule();
  }

  #probe(): void {
    const sentAtMs = this.host.clock.now();
    this.#probing ??= this.duties.probe().then((reached) => {
      this.#probing = undefined;
      if (reached) this.noteContact(sentAtMs);
    });
  }

  /** A job that computes for minutes without a turn of its event loop must not lose its data to a healthy coordinator. */
  async #seekContact(): Promise<void> {
    for (
      const endMs = performance.now() + GRACE_MS;
      this.#leftMs() <= 0 && performance.now() < endMs;
      await delay(20)
    ) {
      if (this.#stopped) return;
      this.#probe();
    }
  }
}
