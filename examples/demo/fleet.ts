import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

export interface Started {
  readonly url: string;
  readonly child: ChildProcess;
}

const KEPT_LOG_CHARS = 4000;

/** The demo's child processes, each on a free loopback port. */
export class Fleet {
  readonly #children: ChildProcess[] = [];

  coordinator(budgetBytes: number): Promise<Started> {
    const args = ["serve", "--listen", "127.0.0.1:0", "--cache-size", `${budgetBytes}B`];
    return this.#start("../../services/cli/main.js", args);
  }

  searchServer(fastaPath: string, coordinatorUrl: string): Promise<Started> {
    return this.#start("../search-server/main.js", [fastaPath, "--port", "0", "--url", coordinatorUrl]);
  }

  /** Sends its signals before it returns, so it also serves in an exit handler. */
  async stop(): Promise<void> {
    const running = this.#children.filter((child) => child.kill("SIGKILL"));
    await Promise.all(running.map((child) => once(child, "exit")));
  }

  async #start(script: string, args: string[]): Promise<Started> {
    const path = fileURLToPath(new URL(script, import.meta.url));
    const child = spawn(process.execPath, [path, ...args], { stdio: ["ignore", "pipe", "pipe"] });
    this.#children.push(child);
    const closed = once(child, "close");
    let log = "";
    child.stderr.on("data", (text) => {
      log = (log + text).slice(-KEPT_LOG_CHARS);
    });
    for await (const line of createInterface(child.stdout)) {
      const url = /^listening on (\S+)/.exec(line)?.[1];
      if (url) return { url, child };
    }
    await closed;
    throw new Error(log.trim() || `${path} ended before it listened`);
  }
}
