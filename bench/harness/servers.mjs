import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

const BINARY = fileURLToPath(new URL("../../dist/services/cli/main.js", import.meta.url));

async function freePort() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await new Promise((resolve) => probe.close(resolve));
  return port;
}

/** Servers in processes of their own, on loopback, and scratch folders. `close` ends and removes them all. */
export class Servers {
  #children = [];
  #folders = [];

  async folder() {
    this.#folders.push(await mkdtemp(join(tmpdir(), "oncecache-bench-")));
    return this.#folders.at(-1);
  }

  /** Resolves to its port. It keeps nothing on disk. */
  async redis() {
    const port = await freePort();
    const args = ["--port", port, "--bind", "127.0.0.1", "--save", "", "--dir", await this.folder()];
    await this.#start("redis-server", args.map(String), /Ready to accept connections/);
    return port;
  }

  /** `nodeArgs` go to Node, before those in BENCH_COORDINATOR_NODE_ARGS, which is the place for `--cpu-prof`. */
  async coordinator(args = [], nodeArgs = []) {
    const extra = process.env.BENCH_COORDINATOR_NODE_ARGS?.split(" ") ?? [];
    const serve = [BINARY, "serve", "--listen", "127.0.0.1:0", "--log-level", "warn", ...args];
    const { child, match } = await this.#start(
      process.execPath,
      [...nodeArgs, ...extra, ...serve],
      /listening on (\S+)/,
    );
    return { url: match[1], child };
  }

  async close() {
    for (const child of this.#children.splice(0).reverse()) {
      if (child.exitCode === null && child.signalCode === null && child.kill()) await once(child, "exit");
    }
    for (const folder of this.#folders.splice(0)) await rm(folder, { recursive: true, force: true });
  }

  async #start(command, args, ready) {
    const child = spawn(command, args, { stdio: ["ignore", "pipe", "inherit"] });
    await once(child, "spawn").catch(({ code }) => Promise.reject(new Error(`cannot start ${command}: ${code}`)));
    this.#children.push(child);
    for await (const line of createInterface({ input: child.stdout })) {
      const match = ready.exec(line);
      if (match === null) continue;
      setImmediate(() => child.stdout.resume());
      return { child, match };
    }
    throw new Error(`${command} ended before it was ready`);
  }
}

/** The sum of a metric's samples whose labels hold `label`. */
export async function metric(url, name, label = "") {
  const lines = (await (await fetch(`${url}/metrics`)).text()).split("\n");
  const samples = lines.filter((line) => new RegExp(`^${name}[ {]`).test(line) && line.includes(label));
  if (samples.length === 0) throw new Error(`${url} has no metric ${name}`);
  return samples.reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);
}
