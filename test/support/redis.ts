import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Redis } from "ioredis";
import { onTestFinished, vi } from "vitest";
import { hasCommand } from "./available.js";
import { start } from "./processes.js";

/** Set ONCECACHE_TEST_REDIS_SERVER to run the tests on another build, or on valkey-server. */
const server = process.env.ONCECACHE_TEST_REDIS_SERVER ?? "redis-server";

export const hasRedis = hasCommand(server);

/** Retries `check` until it stops throwing. */
export function eventually(check) {
  return vi.waitFor(check, { timeout: 40_000, interval: 25 });
}

export async function freePort() {
  const probe = createServer();
  await once(probe.listen(0, "127.0.0.1"), "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  return port;
}

/** Awaits something that was started, and stops it when the current test ends. */
export async function forTest(starting) {
  const started = await starting;
  onTestFinished(() => started.stop());
  return started;
}

/**
 * Starts a server on a free loopback port. `config` holds lines of redis.conf. The caller stops it, or wraps the call
 * in `forTest`.
 */
export async function startRedis({ config = [], args = [], password = undefined } = {}) {
  const folder = mkdtempSync(join(tmpdir(), "oncecache-redis-"));
  const file = join(folder, "redis.conf");
  const port = await freePort();
  const lines = [`port ${port}`, "bind 127.0.0.1", `dir ${folder}`, 'save ""', "repl-diskless-sync-delay 0"];
  writeFileSync(file, [...lines, ...(password ? [`requirepass ${password}`] : []), ...config, ""].join("\n"));

  let running = null;
  const redis = {
    port,
    folder,
    address: `127.0.0.1:${port}`,
    url: `redis://${password ? `:${password}@` : ""}127.0.0.1:${port}`,
    /** Runs one command on a connection of its own, so that no restart can confuse it. */
    async call(...command) {
      const client = new Redis({ port, host: "127.0.0.1", password, retryStrategy: null, enableReadyCheck: false });
      client.on("error", () => {});
      try {
        return await client.call(...command);
      } finally {
        client.disconnect();
      }
    },
    kill: () => running.stop(),
    /** Starts it again on the same port, from the last snapshot if there is one. */
    async revive() {
      running = start(server, [file, ...args]);
      // Redis explains a failed start on standard output.
      await running.printed(/Ready to accept connections|\+monitor/).catch((error) => {
        rmSync(folder, { recursive: true, force: true });
        throw new Error(`${error.message}${running.output.stdout}`);
      });
    },
    async stop() {
      await running.stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
  await redis.revive();
  return redis;
}

async function untilReplicating(replica) {
  await eventually(async () => {
    if (!/master_link_status:up/.test(await replica.call("info", "replication"))) throw new Error("not replicating");
  });
}

export async function startReplicaOf(master) {
  const replica = await startRedis({ config: [`replicaof 127.0.0.1 ${master.port}`] });
  await untilReplicating(replica);
  return replica;
}

/** A master, one replica and three Sentinels that are ready to fail over. */
export async function startSentinels({ downAfterMs = 1000 } = {}) {
  const master = await startRedis();
  const replica = await startReplicaOf(master);
  const config = [
    `sentinel monitor cache 127.0.0.1 ${master.port} 2`,
    `sentinel down-after-milliseconds cache ${downAfterMs}`,
    "sentinel failover-timeout cache 3000",
  ];
  const sentinels = [];
  for (let i = 0; i < 3; i++) sentinels.push(await startRedis({ config, args: ["--sentinel"] }));
  await eventually(async () => {
    for (const sentinel of sentinels) {
      await sentinel.call("sentinel", "ckquorum", "cache");
      const [known] = await sentinel.call("sentinel", "replicas", "cache");
      if (known?.[known.indexOf("master-link-status") + 1] !== "ok") throw new Error("the replica is not known yet");
    }
  });
  return {
    master,
    replica,
    sentinels,
    url: `redis+sentinel://${sentinels.map((sentinel) => sentinel.address)}/cache`,
    stop: () => Promise.all([...sentinels, replica, master].map((redis) => redis.stop())),
  };
}

/** Three masters with a third of the slots each. */
export async function startCluster() {
  const nodes = [];
  const join = async () => {
    const busPort = await freePort();
    const node = await startRedis({
      config: ["cluster-enabled yes", `cluster-port ${busPort}`, "cluster-node-timeout 3000"],
    });
    for (const other of nodes) await other.call("cluster", "meet", "127.0.0.1", node.port, busPort);
    nodes.push(node);
    return node;
  };
  const untilFormed = () =>
    eventually(async () => {
      for (const node of nodes) {
        const info = await node.call("cluster", "info");
        if (!info.includes("cluster_state:ok") || !info.includes(`cluster_known_nodes:${nodes.length}`)) {
          throw new Error(`the Cluster has not formed:\n${info}`);
        }
      }
    });
  for (const [first, last] of [
    [0, 5460],
    [5461, 10_922],
    [10_923, 16_383],
  ]) {
    await (await join()).call("cluster", "addslotsrange", first, last);
  }
  await untilFormed();
  return {
    nodes,
    url: `redis+cluster://${nodes.map((node) => node.address)}`,
    async addReplicaOf(master) {
      const replica = await join();
      await untilFormed();
      await eventually(async () => replica.call("cluster", "replicate", await master.call("cluster", "myid")));
      await untilReplicating(replica);
      await eventually(async () => {
        const id = await master.call("cluster", "myid");
        for (const node of nodes) {
          if ((await node.call("cluster", "replicas", id)).length === 0)
            throw new Error("the replica is not known yet");
        }
      });
      return replica;
    },
    stop: () => Promise.all(nodes.map((node) => node.stop())),
  };
}
