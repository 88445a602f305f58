import { pino } from "pino";
import type { Access, Principal } from "../../../services/coordinator/access/access.js";
import { MemoryEngine } from "../../../services/coordinator/engines/memory/memory-engine.js";
import { Activity } from "../../../services/coordinator/service/activity.js";
import { CacheService } from "../../../services/coordinator/service/cache-service.js";
import { createServiceContext } from "../../../services/coordinator/service/context.js";
import { override } from "../override.js";
import type { Scenario } from "../scenario.js";
import type { Host } from "./host.js";
import type { Random } from "./random.js";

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
  #logStall: Promise<unknown> | undefined;

  constructor(
    readonly host: Host,
    { rules, engineLagMs }: Scenario,
    random: Random,
    token: () => string,
  ) {
    const activity = new Activity(pino({ level: "error" }, { write: (line) => this.errorLines.push(line) }), rules);
    const engine = new MemoryEngine({ rules, observer: activity, clock: host, token });
    override(engine, "readLog", async (real, ...parameters) => {
      if (this.#logStall !== undefined) await this.#logStall;
      return real(...parameters);
    });
    if (engineLagMs > 0) {
      // Lets an event overtake the answer that it outdates, and the answer to a write or a heartbeat its event.
      const late = async <Result>(reading: Promise<Result>): Promise<Result> => {
        const result = await reading;
        if (random.chance(0.5)) await host.sleep(random.scaled(1, engineLagMs));
        return result;
      };
      override(engine, "get", (real, ...parameters) => late(real(...parameters)));
      override(engine, "acquire", (real, ...parameters) => late(real(...parameters)));
      override(engine, "readLog", (real, ...parameters) => late(real(...parameters)));
    }
    const context = createServiceContext({ engine, access: openAccess, rules, activity, clock: host, token });
    this.service = new CacheService(context);
  }

  /** Everything but reading the log goes on, until the returned function is called. */
  stallLog(): () => void {
    let end = (): void => {};
    const stall = new Promise<void>((resolve) => {
      end = resolve;
    });
    this.#logStall = Promise.all([this.#logStall, stall]);
    return () => this.host.run(end);
  }

  async shutDown(): Promise<void> {
    const { streams, engine } = this.service.context;
    await streams.close();
    await engine.close();
  }
}
