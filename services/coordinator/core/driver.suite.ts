import { BypassReason, NotStoredReason, Outcome, State } from "oncecache/proto";
import { DEFAULT_RULES } from "../settings.js";
import { CacheCore } from "./cache-core.js";
import { unobserved } from "./observer.js";

const COMMON = { namespace: "n", tags: [], subject: "", fingerprint: "", owner: undefined, awaited: false };
const WRITE = { ...COMMON, ttlMs: 0, keepStaleMs: 0 };

/** The core on a hand-turned clock, with short names and defaults so that a test reads like its rule. */
export function drive({ limits, ...rules } = {}) {
  let nowMs = 0;
  let tokens = 0;
  const evicted = [];
  const core = new CacheCore({
    rules: { ...DEFAULT_RULES, ...rules, limits: { ...DEFAULT_RULES.limits, ...limits } },
    observer: { ...unobserved, evicted: ({ key }) => evicted.push(key) },
    now: () => nowMs,
    token: () => `t${++tokens}`,
  });
  const cache = {
    core,
    evicted,
    /** Moves the clock from one deadline to the next, as the engine's timer does. */
    pass(ms) {
      const endMs = nowMs + ms;
      while (core.nextDueMs <= endMs) {
        nowMs = Math.max(nowMs, core.nextDueMs);
        core.tick(1);
      }
      nowMs = endMs;
    },
    /** Returns an object that is filled in when the answer comes; its `kind` is "waiting" until then. */
    acquire(key, options) {
      const answer = { kind: "waiting" };
      const command = { ...COMMON, key, noWait: false, force: false, maxStaleMs: 0, readOnly: false, ...options };
      core.acquire(command, {
        resolve: (result) =>
          Object.assign(answer, result, result.kind === "bypass" && { reason: BypassReason[result.reason] }),
        reject: (error) => Object.assign(answer, { kind: "error", error }),
      });
      return answer;
    },
    publish(key, { token }, sizeBytes = 100, options = {}) {
      const value = new Uint8Array(sizeBytes);
      const result = core.publish({ ...WRITE, key, lease: token, value, outcome: Outcome.UNSPECIFIED, ...options });
      return { ...result, reason: result.reason === 0 ? "stored" : NotStoredReason[result.reason] };
    },
    release: (key, { pin }, outcome, options) =>
      State[core.release({ ...COMMON, key, pin, delivered: outcome === "delivered", ...options })],
    renew: (key, { token }, options) => core.renew({ ...COMMON, key, lease: token, ...options }),
    fail: (key, { token }, verdict, errorTtlMs = 0) => core.fail({ ...COMMON, key, lease: token, verdict, errorTtlMs }),
    get: (key, options) => core.get({ ...COMMON, key, maxStaleMs: 0, ...options }).hit,
    set(key, sizeBytes = 100, options = {}) {
      const { reason } = core.set({
        ...WRITE,
        key,
        value: new Uint8Array(sizeBytes),
        ifVersion: undefined,
        ...options,
      });
      return reason === 0 ? "stored" : NotStoredReason[reason];
    },
    invalidate: (kind, value = "") => core.invalidate({ ...COMMON, selector: { kind, value } }).removed,
    setFingerprint: (subject, fingerprint) => core.setFingerprint({ ...COMMON, subject, fingerprint }),
    /** Computes the key and reports the outcome, or keeps the pin if there is none. */
    fill(key, outcome, sizeBytes = 100, options = {}) {
      const published = cache.publish(key, cache.acquire(key, options), sizeBytes, options);
      if (outcome !== undefined) cache.release(key, published, outcome, options);
      return published;
    },
    state: (key, namespace = "n") => State[core.inspect({ namespace, key })?.state ?? 0],
    keys: (namespace = "n") => core.listKeys(namespace, "", "", 1000).entries.map((entry) => entry.key),
  };
  return cache;
}

export function owner(id) {
  const fenced = [];
  return { id, fenced, leaseFenced: (token) => fenced.push(token) };
}
