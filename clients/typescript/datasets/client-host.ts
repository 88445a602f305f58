import { create } from "@bufbuild/protobuf";
import { CacheService } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import { sha256Hex } from "../disk/layout.js";
import { selectorOf } from "../mirror/log-events.js";
import type { Parts } from "../parts.js";
import { EVERYTHING, type Host, type HostListener } from "./host.js";

const WATCH_RETRY_MS = 1000;

/**
 * Since when a shred could have gone unheard. Undefined: none could. Heartbeats go on while a Watch is refused, and
 * must not count as contact then, or the client would neither ask for the mark nor reach its longest disconnect.
 */
interface Deafness {
  sinceMs: number | undefined;
}

/** With a mirror, the client's stream carries the events already. */
function shareLog({ connection, follower }: Parts, listener: HostListener): () => void {
  // A replay passes through old marks on its way to the latest, and each would look like a new shred.
  let caughtUp = false;
  const passOnMark = (): void => listener.marked(follower.welcome?.namespace ?? "", follower.shredMark ?? "");
  follower.notices.on("invalidation", ({ selector }) => listener.outdated(selector));
  follower.notices.on("reset", () => listener.outdated(EVERYTHING));
  follower.notices.on("shredMark", () => void (caughtUp && connection.connected && passOnMark()));
  return () => {
    caughtUp = false;
    void connection.confirm().then((revision) => {
      caughtUp = revision !== undefined;
      if (caughtUp) passOnMark();
    });
  };
}

/** Without one, each connection gets a Watch, and another whenever that is refused or breaks. */
function watchLog(
  { clock, connection, follower, settings }: Parts,
  listener: HostListener,
  deafness: Deafness,
): () => void {
  let connections = 0;
  let endedWatches = 0;
  deafness.sinceMs = clock.now();
  const catchUp = async (): Promise<void> => {
    const endedBefore = endedWatches;
    await listener.missed();
    if (endedWatches === endedBefore) deafness.sinceMs = undefined;
  };
  const watch = async (): Promise<void> => {
    const method = CacheService.method.watch;
    const stream = await connection.stream();
    let started = false;
    for await (const { event } of stream.call(method, create(method.input, { namespace: settings.namespace }))) {
      // It starts from now, so only its first message proves that nothing later will be missed.
      if (!started) catchUp().catch(() => {});
      started = true;
      if (event.case === "progress" || event.case === "fingerprint") continue;
      listener.outdated(event.case === "invalidation" ? selectorOf(event.value) : EVERYTHING);
      if (event.value?.shredMark) listener.marked(follower.welcome?.namespace ?? "", event.value.shredMark);
    }
  };
  const keepWatching = async (ours: number): Promise<void> => {
    while (ours === connections && connection.connected && !connection.closing) {
      await watch().catch(() => {});
      endedWatches++;
      deafness.sinceMs ??= clock.now();
      await new Promise<void>((resolve) => clock.after(WATCH_RETRY_MS, resolve));
    }
  };
  return () => {
    listener.outdated(EVERYTHING);
    void keepWatching(++connections);
  };
}

export function hostOf(parts: Parts, warn: (message: string) => void): Host {
  const { clock, settings, connection, follower } = parts;
  const deafness: Deafness = { sinceMs: undefined };
  return {
    clock,
    namespace: settings.namespace,
    identity: sha256Hex(JSON.stringify([settings.urls, settings.namespace, settings.token])),
    lastContactMs() {
      const { lastContactMs } = follower;
      return lastContactMs === undefined ? undefined : Math.min(lastContactMs, deafness.sinceMs ?? lastContactMs);
    },
    async *call(method, request, signal) {
      const stream = await connection.stream();
      connection.hold();
      try {
        yield* stream.call(method, request, signal);
      } finally {
        connection.letGo();
      }
    },
    listen(listener) {
      const follow = settings.followsLog ? shareLog(parts, listener) : watchLog(parts, listener, deafness);
      const connected = (): void => {
        const { welcome } = follower;
        if (welcome !== undefined) listener.marked(welcome.namespace, welcome.shredMark);
        follow();
        listener.connected();
      };
      connection.notices.on("connected", connected);
      if (connection.connected) connected();
    },
    wipeMirror: () => follower.wipe(connection.batchesSent),
    warn,
  };
}
