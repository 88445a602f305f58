import { pino } from "pino";
import type { Access, Principal } from "../../../services/coordinator/access/access.js";
import type { Rules } from "../../../services/coordinator/core/rules.js";
import { MemoryEngine } from "../../../services/coordinator/engines/memory/memory-engine.js";
import { Activity } from "../../../services/coordinator/service/activity.js";
import { CacheService } from "../../../services/coordinator/service/cache-service.js";
import { createServiceContext } from "../../../services/coordinator/service/context.js";
import type { Host } from "./host.js";

export const NAMESPACE = "simulated";

export const principal: Principal = {
  name: "anybody",
  homeNamespace: NAMESPACE,
  admin: false,
  revoked: false,
  may: () => true,
};

const openAccess: Access = {
  authenticate: () => principal,
  authenticateScrape: () => {},
  throttle: () => {},
  onReload: () => () => {},
};

/** One life of the coordinator: the real engine and service layer, on a simulated host. */
export class Server {
  readonly service: CacheService;
  /** What it logged as errors. Each is a bug. */
  readonly errorLines: string[] = [];

  constructor(
    readonly host: Host,
    rules: Rules,
    token: () => string,
  ) {
    const activity = new Activity(pino({ level: "error" }, { write: (line) => this.errorLines.push(line) }), rules);
    const engine = new MemoryEngine({ rules, observer: activity, clock: host, token });
    const context = createServiceContext({ engine, access: openAccess, rules, activity, clock: host, token });
    this.service = new CacheService(context);
  }

  async shutDown(): Promise<void> {
    const { streams, engine } = this.service.context;
    await streams.close();
    await engine.close();
  }
}
