import { create } from "@bufbuild/protobuf";
import { CacheService } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import { sha256Hex } from "../disk/layout.js";
import { selectorOf } from "../mirror/log-events.js";
import type { Parts } from "../parts.js";
import { EVERYTHING, type Host, type HostListener } from "./host.js";

const WATCH_RETRY_MS = 1000;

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
function watchLog({ clock, connection, follower, settings }: Parts, listener: HostListener): () => void {
  let connections = 0;
  const watch = async (): Promise<void> => {
    const method = CacheService.method.watch;
    const stream = await connection.stream();
    let started = false;
    for await (const { event } of stream.call(method, create(method.input, { namespace: settings.namespace }))) {
      // It starts from now, so only its first message proves that nothing later will be missed.
      if (!started) listener.missed();
      started = true;
      if (event.case === "progress" || event.case === "fingerprint") continue;
      listener.outdated(event.case === "invalidation" ? selectorOf(event.value) : EVERYTHING);
      if (event.value?.shredMark) listener.marked(follower.welcome?.namespace ?? "", event.value.shredMark);
    }
  };
  const keepWatching = async (ours: number): Promise<void> => {
    while (ours === connections && connection.connected && !connection.closing) {
      await watch().catch(() => {});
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
  return {
    clock,
    namespace: settings.namespace,
    identity: sha256Hex(JSON.stringify([settings.urls, settings.namespace, settings.token])),
    lastContactMs: () => follower.lastContactMs,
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
      const follow = (settings.followsLog ? shareLog : watchLog)(parts, listener);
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
