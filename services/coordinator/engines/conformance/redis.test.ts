import { afterAll, beforeAll, describe } from "vitest";
import { startMockRedis } from "../../../../test/redis/mock/server.js";
import { hasRedis, startRedis } from "../../../../test/support/redis.js";
import { engineSuite } from "./engine.suite.js";
import { redisWorld } from "./worlds.suite.js";

function onServer(start) {
  let server = null;
  beforeAll(async () => {
    server = await start();
  });
  afterAll(() => server?.stop());
  engineSuite((rules) => redisWorld(server.url, rules));
}

describe("the Redis engine on ioredis-mock", () => onServer(startMockRedis));
describe.skipIf(!hasRedis)("the Redis engine on redis-server", () => onServer(startRedis));
