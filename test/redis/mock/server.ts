import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { createRequire } from "node:module";
import { createServer } from "node:net";
import RedisMock from "ioredis-mock";
import { compile } from "./lua.js";

const Parser = createRequire(createRequire(import.meta.url).resolve("ioredis"))("redis-parser");

function encode(value) {
  if (value instanceof Error) return `-${value.message.replace(/\s+/g, " ")}\r\n`;
  if (Array.isArray(value)) return `*${value.length}\r\n${value.map(encode).join("")}`;
  if (typeof value === "number") return `:${value}\r\n`;
  return typeof value === "string" ? `$${value.length}\r\n${value}\r\n` : "$-1\r\n";
}

/** Serves ioredis-mock on a loopback port, so that the engine reaches it exactly as it reaches Redis. */
export async function startMockRedis() {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();
  const mock = new RedisMock({ port });
  const scripts = new Map();
  const sockets = new Set();
  const id = randomBytes(20).toString("hex");

  /** What the mock lacks, or answers differently from Redis. */
  const corrected = {
    async evalsha(sha, keyCount, ...args) {
      if (!scripts.has(sha)) throw new Error("NOSCRIPT No matching script");
      return scripts.get(sha)(args.slice(0, keyCount), args.slice(keyCount), execute);
    },
    eval(source, ...args) {
      const sha = createHash("sha1").update(source, "latin1").digest("hex");
      if (!scripts.has(sha)) scripts.set(sha, compile(source));
      return corrected.evalsha(sha, ...args);
    },
    time: () => [String(Math.floor(Date.now() / 1000)), String((Date.now() % 1000) * 1000)],
    info: () => `redis_version:7.0.0\r\nrun_id:${id}\r\nmaster_replid:${id}\r\nmaxmemory_policy:noeviction\r\n`,
    async zadd(key, ...args) {
      if (args[0] !== "LT") return mock.zadd(key, ...args);
      const [, score, member] = args;
      return Number(score) < Number((await mock.zscore(key, member)) ?? Infinity) ? mock.zadd(key, score, member) : 0;
    },
    zlexcount: async (...range) => (await mock.zrangebylex(...range)).length,
    spop: async (key, count) => [(await mock.spop(key, count)) ?? []].flat(),
  };

  async function execute([name, ...args]) {
    const command = name.toLowerCase();
    const answer = await (corrected[command] ? corrected[command](...args) : mock[command](...args));
    // Redis deletes a collection with its last member.
    const size = { zrem: "zcard", srem: "scard", spop: "scard", lpop: "llen" }[command];
    if (size && (await mock[size](args[0])) === 0) await mock.del(args[0]);
    return answer;
  }

  let turn = Promise.resolve();
  server.on("connection", (socket) => {
    const send = (value) => socket.write(encode(value), "latin1");
    const subscriber = mock.duplicate();
    subscriber.on("message", (channel, message) => send(["message", channel, message]));
    const serve = async (command) => {
      if (command[0] !== "subscribe") return send(await execute(command).catch((error) => error));
      for (const channel of command.slice(1)) send(["subscribe", channel, await subscriber.subscribe(channel)]);
    };
    const parser = new Parser({
      returnBuffers: true,
      returnError: (error) => socket.destroy(error),
      returnReply(command) {
        turn = turn.then(() => serve(command.map((part) => part.toString("latin1"))));
      },
    });
    sockets.add(socket);
    socket.setNoDelay(true).on("data", (data) => parser.execute(data));
    socket.on("error", () => {}).on("close", () => subscriber.disconnect());
  });

  return {
    url: `redis://127.0.0.1:${port}`,
    async stop() {
      for (const socket of sockets) socket.destroy();
      server.close();
      await mock.flushall();
    },
  };
}
