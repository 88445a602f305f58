import { describe, expect, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { forTest, hasRedis, startRedis } from "../support/redis.js";
import { stateApi } from "./transports.js";

const start = async (options) => stateApi((await startTestCoordinator(options)).url);
const add = (state, score, member) => state("PUT", "/state/jobs:due/zset", { score, member });
const range = async (state, query = "") => (await state("GET", `/state/jobs:due/range${query}`)).body;

test("a range is in score order, with both ends included", async () => {
  const state = await start();
  expect(await range(state)).toEqual([]);
  const scores = { ten: 10, b: 2, a: 2, negative: -0.5, huge: 1e21, moved: 0 };
  for (const [member, score] of Object.entries(scores)) expect((await add(state, score, member)).status).toBe(204);
  await add(state, 9, "moved");

  expect(await range(state, "?min=-Infinity&max=Infinity")).toEqual(["negative", "a", "b", "moved", "ten", "huge"]);
  expect(await range(state, "?min=2&max=10")).toEqual(["a", "b", "moved", "ten"]);
  expect(await range(state, "?min=1e+21&max=+inf")).toEqual(["huge"]);
  expect(await range(state, "?min=&max=0")).toEqual(["negative"]);
  expect(await range(state, "?min=10&max=2")).toEqual([]);

  for (const member of ["a", "absent"]) {
    expect((await state("DELETE", "/state/jobs:due/zset", { member })).status).toBe(204);
  }
  expect(await range(state, "?min=2&max=2")).toEqual(["b"]);
  await state("DELETE", "/state/jobs:due");
  expect(await range(state)).toEqual([]);
});

test("a key that holds another value is left alone", async () => {
  const state = await start();
  await state("PUT", "/state/jobs:due", { value: [1] });
  expect(await add(state, 1, "m")).toMatchObject({ status: 409, body: { reason: "WRONG_TYPE" } });
  expect((await state("GET", "/state/jobs:due")).body).toEqual([1]);
});

describe.each(["memory", "redis"])("on the %s engine", (engine) => {
  const onEngine = test.skipIf(engine === "redis" && !hasRedis);
  const engineOptions = async () => (engine === "redis" ? { redis: (await forTest(startRedis())).url } : {});

  onEngine("concurrent additions lose nothing", async () => {
    const options = await engineOptions();
    const first = await start(options);
    const coordinators = [first, engine === "redis" ? await start(options) : first];
    const members = Array.from({ length: 200 }, (_, score) => `member ${score}`);
    const answers = await Promise.all(members.map((member, score) => add(coordinators[score % 2], score, member)));
    expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([204]));
    expect(await range(first)).toEqual(members);
  });

  onEngine("a member that does not fit the quota fails alone", async () => {
    const state = await start({ ...(await engineOptions()), namespaces: { jobs: { maxBytes: "100B" } } });
    await add(state, 0, "first");
    const answers = await Promise.all(["a", "x".repeat(100), "b"].map((member) => add(state, 1, member)));
    expect(answers.map(({ status }) => status)).toEqual([204, 507, 204]);
    expect(await range(state)).toEqual(["first", "a", "b"]);
  });
});
