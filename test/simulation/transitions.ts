import type { Selector } from "../../proto/contract/selector-index.js";
import { NotStoredReason } from "../../proto/gen/oncecache/v1/cache_pb.js";
import { CacheCore } from "../../services/coordinator/core/cache-core.js";
import type { Owner } from "../../services/coordinator/core/commands.js";
import type { Transition } from "./checker/history.js";
import { override } from "./override.js";

const STORED = NotStoredReason.UNSPECIFIED;
const TAKEN = [STORED, NotStoredReason.NO_ROOM, NotStoredReason.QUOTA];

/**
 * Records what the core is asked and what it answers, never its state. It listens there and not at the engine,
 * whose promises settle too late to show the order. Returns the ways to stop.
 */
export function recordTransitions(transitions: Transition[], stamp: () => number): (() => void)[] {
  const core = CacheCore.prototype;
  const owners = new Map<string, Owner | undefined>();

  /** A call goes into the history before the grants that it causes, though its result is known only after them. */
  const during = <Result>(call: () => Result, describe: (result: Result, atMs: number) => Transition[]): Result => {
    const [place, atMs] = [transitions.length, stamp()];
    const result = call();
    transitions.splice(place, 0, ...describe(result, atMs));
    return result;
  };
  const invalidating = <Result>(selector: Selector, call: () => Result, took: (result: Result) => boolean): Result =>
    during(call, (result, atMs) => (took(result) ? [{ atMs, step: "invalidated", selector }] : []));

  return [
    override(core, "acquire", (real, command, reply) =>
      real(command, {
        reject: (error) => reply.reject(error),
        resolve(result) {
          if (result.kind === "lease") {
            const { key, tags, subject, owner } = command;
            // The core's clock is rounded down to a millisecond.
            const ttlMs = result.ttlMs - 1;
            transitions.push({ atMs: stamp(), step: "granted", token: result.token, key, tags, subject, ttlMs });
            owners.set(result.token, owner);
          }
          reply.resolve(result);
        },
      }),
    ),
    override(core, "renew", (real, command) => {
      const held = real(command);
      if (held) transitions.push({ atMs: stamp(), step: "renewed", token: command.lease });
      if (held) owners.set(command.lease, command.owner);
      return held;
    }),
    override(core, "fail", (real, command) => {
      transitions.push({ atMs: stamp(), step: "dropped", token: command.lease });
      owners.delete(command.lease);
      return real(command);
    }),
    override(core, "dropOwner", (real, gone) => {
      for (const [token, owner] of owners)
        if (owner === gone) transitions.push({ atMs: stamp(), step: "dropped", token });
      real(gone);
    }),
    override(core, "publish", (real, command) => {
      const { lease: token, tags } = command;
      owners.delete(token);
      return during(
        () => real(command),
        ({ reason }, atMs) => [{ atMs, step: "published", token, tags, shared: TAKEN.includes(reason) }],
      );
    }),
    override(core, "set", (real, command) =>
      invalidating(
        { kind: "key", value: command.key },
        () => real(command),
        // A write that finds no room still replaces the entry, unless it was conditional.
        ({ reason }) => (command.ifVersion === undefined ? TAKEN.includes(reason) : reason === STORED),
      ),
    ),
    override(core, "invalidate", (real, command) => {
      transitions.push({ atMs: stamp(), step: "invalidated", selector: command.selector });
      return real(command);
    }),
    override(core, "setFingerprint", (real, command) =>
      invalidating(
        { kind: "subject", value: command.subject },
        () => real(command),
        ({ changed }) => changed,
      ),
    ),
  ];
}
