import type { ConnectOptions } from "../../../clients/typescript/api.js";
import { Cursors } from "../../../services/coordinator/service/cursor.js";
import type { Call, Computation, Fault, Transition, WatchStep } from "../checker/history.js";
import { type Scenario, scenarioOf } from "../scenario.js";
import { Host } from "./host.js";
import { Member } from "./member.js";
import { Random } from "./random.js";
import { Scheduler } from "./scheduler.js";
import { NAMESPACE, Server } from "./server.js";

/** Everything in one run. All that happens in it follows from the seed. */
export class World {
  readonly scheduler = new Scheduler();
  readonly random: Random;
  readonly scenario: Scenario;
  readonly history = {
    calls: [] as Call[],
    computations: [] as Computation[],
    faults: [] as Fault[],
    transitions: [] as Transition[],
    watchSteps: [] as WatchStep[],
  };
  /** Every life of the coordinator and of the clients, the ended ones too. */
  readonly servers: Server[] = [];
  readonly everyMember: Member[] = [];
  /** The clients that take calls. */
  members: Member[] = [];
  /** How far the wall clock has jumped. */
  wallOffsetMs = 0;
  #tokens = 0;

  constructor(seed: number) {
    this.random = new Random(seed);
    this.scenario = scenarioOf(this.random);
  }

  get server(): Server {
    return this.servers.at(-1) as Server;
  }

  startServer(): void {
    const selector = { kind: "all", value: "" } as const;
    this.history.transitions.push({ atMs: this.scheduler.stamp(), step: "invalidated", selector });
    const { scheduler, random, scenario } = this;
    this.servers.push(new Server(new Host(scheduler, random), scenario, random, () => `t${++this.#tokens}`));
  }

  startMember(options: ConnectOptions): void {
    const member = new Member(this, `p${this.everyMember.length + 1}`, options);
    this.everyMember.push(member);
    this.members.push(member);
    if (this.random.chance(0.2)) void this.#watch(member);
  }

  async #watch({ name, recorder }: Member): Promise<void> {
    const cursors = new Cursors(NAMESPACE);
    for await (const { type, cursor } of recorder.cache.watch()) {
      const position = cursors.read(cursor);
      if (typeof position === "string") throw new Error(`${name} was given the ${position} cursor ${cursor}`);
      this.history.watchSteps.push({ process: name, type, ...position });
    }
  }
}
