import type { Logger } from "pino";
import type { Sender } from "./courier.js";
import { Connection } from "./network/connection.js";
import { itemsOf, type List, type Notice } from "./wire.js";

/** Greetings that Redis has published in a row, with none arriving, before the connection counts as silent. */
const MAX_UNHEARD_GREETINGS = 3;

/**
 * The connection on which other coordinators' notices arrive. It is tested end to end: every sweep has Redis publish
 * a greeting on this coordinator's channel. That also catches a connection that is alive but to a former master.
 */
export class Subscription {
  #connection: Connection | undefined;
  #unheardGreetings = 0;

  /** It connects to the master of `slot`. A Cluster passes every message to every node. */
  constructor(
    private readonly sender: Sender,
    private readonly slot: number,
    private readonly logger: Logger,
    private readonly onNotice: (notice: Notice) => void,
  ) {}

  /** Connects if need be, and says whether it did, in which case notices may have been missed. */
  async maintain(): Promise<boolean> {
    const { id, channels, directory, connections } = this.sender;
    const master = directory.masterOf(this.slot);
    const silent = this.#unheardGreetings >= MAX_UNHEARD_GREETINGS;
    if (this.#connection?.closed === false && this.#connection.address === master && !silent) return false;
    if (silent) this.logger.warn("the Redis subscription has gone silent; replacing it");
    this.close();
    this.#unheardGreetings = 0;
    const connection = new Connection(master, connections.login);
    this.#connection = connection;
    try {
      await connection.subscribe([channels + id, `${channels}all`], (message) => this.#receive(message));
    } catch (error) {
      connection.close();
      throw new Error(`${master}: ${(error as Error).message}`);
    }
    return true;
  }

  greetingSent(): void {
    this.#unheardGreetings++;
  }

  close(): void {
    this.#connection?.close();
  }

  #receive(message: string): void {
    this.#unheardGreetings = 0;
    try {
      const { from, notices } = JSON.parse(message) as { from: string; notices: List<Notice> };
      // Its own came with the answers.
      if (from !== this.sender.id) for (const notice of itemsOf(notices)) this.onNotice(notice);
    } catch (error) {
      this.logger.warn({ cause: (error as Error).name }, "ignored a message on a Redis channel");
    }
  }
}
