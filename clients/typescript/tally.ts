import type { CacheEvents } from "./api.js";
import { Emitter } from "./emitter.js";
import type { Connection } from "./exchange/connection.js";
import type { Follower } from "./mirror/follower.js";

/** What the client tells its user about itself: the counts behind `stats`, and the events. */
export class Tally {
  readonly events = new Emitter<CacheEvents>(["connected", "disconnected", "reset", "degraded"]);
  readonly counts = {
    remoteHits: 0,
    joined: 0,
    misses: 0,
    computed: 0,
    degraded: 0,
    bypassed: 0,
    fenced: 0,
    staleServed: 0,
    reconnects: 0,
    resets: 0,
  };

  follow(connection: Connection, follower: Follower): void {
    let connections = 0;
    connection.notices.on("connected", (details) => {
      this.counts.reconnects = connections++;
      this.events.emit("connected", details);
    });
    connection.notices.on("disconnected", (details) => this.events.emit("disconnected", details));
    follower.notices.on("reset", (details) => {
      this.counts.resets++;
      this.events.emit("reset", details);
    });
  }

  degraded(key: string, error: Error): void {
    this.counts.degraded++;
    this.events.emit("degraded", { key, error });
  }
}
