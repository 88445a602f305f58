import { expect, test } from "vitest";
import { FakeClock } from "../../../test/support/fake-clock.js";
import { Counters } from "./counters.js";
import { Manifests } from "./manifests.js";

function setUp() {
  const [clock, asked] = [new FakeClock(), []];
  const fetch = () => new Promise((resolve, reject) => asked.push({ resolve, reject }));
  const manifests = new Manifests(fetch, clock, new Counters());
  const get = async () => (await manifests.get("dir/file", 5000)).version;
  const answer = (index, version) => asked[index].resolve({ version, chunkIds: [] });
  return { clock, asked, manifests, get, answer };
}

test("one request serves everybody until the TTL has passed since it was sent", async () => {
  const { clock, asked, get, answer } = setUp();
  const first = [get(), get()];
  await clock.advance(4000);
  answer(0, "one");
  expect(await Promise.all([...first, get()])).toEqual(["one", "one", "one"]);
  await clock.advance(999);
  expect([await get(), asked.length]).toEqual(["one", 1]);
  await clock.advance(1);
  const second = get();
  answer(1, "two");
  expect(await second).toBe("two");
});

test.each([
  [{ kind: "key", value: "/dir/file" }, "new"],
  [{ kind: "prefix", value: "dir/" }, "new"],
  [{ kind: "all", value: "" }, "new"],
  [{ kind: "key", value: "dir" }, "old"],
  [{ kind: "tag", value: "dir/file" }, "old"],
])("an answer that was on its way during %j leaves later readers with the %s manifest", async (selector, version) => {
  const { asked, manifests, get, answer } = setUp();
  const early = get();
  manifests.outdate(selector);
  const late = get();
  if (asked.length > 1) answer(1, "new");
  answer(0, "old");
  expect([await early, await late, await get()]).toEqual(["old", version, version]);
});

test("an expired manifest stands in for an unreachable source, but not after a refusal", async () => {
  const { clock, asked, get, answer } = setUp();
  const failWith = (code) => {
    const result = get();
    asked.at(-1).reject({ code });
    return result.catch((error) => error.code);
  };
  await Promise.all([get(), answer(0, "one")]);
  await clock.advance(60_000);
  expect(await failWith("UNAVAILABLE")).toBe("one");
  expect(await failWith("PERMISSION_DENIED")).toBe("PERMISSION_DENIED");
  expect(await failWith("UNAVAILABLE")).toBe("UNAVAILABLE");
});
