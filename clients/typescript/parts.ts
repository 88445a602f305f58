import type { Clock } from "../../proto/contract/clock.js";
import type { Connection } from "./exchange/connection.js";
import type { Transport } from "./exchange/transport.js";
import type { Leases } from "./flights/leases.js";
import type { Follower } from "./mirror/follower.js";
import type { Mirror } from "./mirror/mirror.js";
import type { Settings } from "./settings.js";
import type { Tally } from "./tally.js";

/** Everything outside that the client's logic touches. The simulation passes its own. */
export interface Surroundings {
  readonly clock: Clock;
  /** Uniform from 0 up to 1. */
  readonly random: () => number;
  readonly transport: Transport;
}

/** The long-lived parts of one client, which its calls work with. */
export interface Parts extends Surroundings {
  readonly settings: Settings;
  readonly connection: Connection;
  readonly mirror: Mirror;
  readonly follower: Follower;
  readonly leases: Leases;
  readonly tally: Tally;
}
