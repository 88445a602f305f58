import type { Cache, ConnectOptions } from "../../../clients/typescript/api.js";
import { Client } from "../../../clients/typescript/client.js";
import type { Transport } from "../../../clients/typescript/exchange/transport.js";
import { settingsOf } from "../../../clients/typescript/settings.js";
import { Recorder } from "../recorder.js";
import { Host } from "./host.js";
import { Path } from "./pipe.js";
import { Socket } from "./socket.js";
import type { World } from "./world.js";

/** One life of a process with a real client in it, and its network to the coordinator. */
export class Member {
  readonly host: Host;
  readonly up: Path;
  readonly down: Path;
  readonly recorder: Recorder;
  readonly sockets: Socket[] = [];
  /** Cuts in force. Each refuses new connections. */
  cuts = 0;
  #unfinished = 0;

  constructor(
    world: World,
    readonly name: string,
    readonly options: ConnectOptions,
  ) {
    const { scheduler, random, scenario } = world;
    this.host = new Host(scheduler, random);
    const onStall = (forMs: number): void => {
      world.history.faults.push({
        kind: "stall",
        process: name,
        startMs: scheduler.nowMs,
        endMs: scheduler.nowMs + forMs,
      });
    };
    this.up = new Path(scheduler, random, random.scaled(0.2, scenario.slowestLinkMs), onStall);
    this.down = new Path(scheduler, random, random.scaled(0.2, scenario.slowestLinkMs), onStall);
    const transport: Transport = {
      keepAlive: () => {},
      open: (_url, listener) => {
        const socket = new Socket(this.host, world.server, this, listener);
        this.sockets.push(socket);
        if (this.cuts > 0 || world.server.host.dead) {
          socket.hangUp(true);
          socket.break(true);
        }
        return socket;
      },
    };
    const settings = settingsOf({ ...options, codec: "text" }, {});
    const client = new Client(settings, { clock: this.host, random: random.next, transport });
    this.recorder = new Recorder(client as Cache<string>, name, scheduler.stamp, world.history);
  }

  get busy(): boolean {
    return this.#unfinished > 0 && !this.host.dead;
  }

  /** Does some work in this process, once it runs. The run goes on until all such work has ended. */
  start(work: () => Promise<unknown>): void {
    this.#unfinished++;
    this.host.run(() => void work().then(() => this.#unfinished--), true);
  }
}
