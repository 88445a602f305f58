import { expect, test } from "vitest";
import { countingUpstream, gate, metric, rig, search, send, times, until } from "./rig.js";

test("identical requests share one upstream request, and say how each was answered", async () => {
  const held = gate();
  const { url, proxy, requests, stateOf } = await rig({ answer: () => held.opened.then(() => "found") });
  const first = search(url, '{"a":1, "b":2}');
  await until(() => expect(requests).toHaveLength(1));
  const second = search(url, '{"b":2,"a":1}');
  await proxy.asked(2);
  held.open();

  expect(await first).toMatchObject({ text: "found", cacheStatus: "oncecache; fwd=miss; fwd-status=200; stored" });
  expect((await second).cacheStatus).toBe("oncecache; fwd=miss; fwd-status=200; collapsed; stored");
  await until(async () => expect(await stateOf(proxy.keys()[0])).toBe("DELIVERED"));
  expect(await search(url, '{"a":1,"b":2}')).toMatchObject({ text: "found", cacheStatus: "oncecache; hit" });
  expect(requests.map(({ body }) => String(body))).toEqual(['{"a":1, "b":2}']);

  await until(() => expect(proxy.logs.map(({ outcome }) => outcome).sort()).toEqual(["hit", "joined", "miss"]));
  expect(await metric(url, "oncecache_proxy_requests_total", 'route="POST /search"')).toBe(3);
  expect(await metric(url, "oncecache_proxy_upstream_requests_total")).toBe(1);
  expect(await metric(url, "oncecache_proxy_buffered_bytes")).toBe(0);
});

test.each(["authorization", "cookie", "x-forwarded-user"])(
  "users with another %s never see each other's answers",
  async (name) => {
    const held = gate();
    const answer = (_response, { headers }) => held.opened.then(() => `for ${headers[name]}`);
    const { url, proxy, requests } = await rig({ answer });
    const users = ["secret-ann", "secret-bob", undefined];
    const ask = (user) => search(url, "{}", { path: "/search?token=secret", headers: user ? { [name]: user } : {} });
    const together = [...users, ...users].map(ask);
    await proxy.asked(6);
    held.open();

    const answers = [...(await Promise.all(together)), ...(await Promise.all(users.map(ask)))];
    expect(answers.map(({ text }) => text)).toEqual([...users, ...users, ...users].map((user) => `for ${user}`));
    expect(requests).toHaveLength(3);
    expect(JSON.stringify([proxy.logs, proxy.keys()])).not.toContain("secret");
  },
);

test("a credential that Connection keeps from the upstream cannot plant an answer for its owner", async () => {
  const { url } = await rig({ answer: (_response, { headers }) => `for ${headers.authorization}` });
  await search(url, "{}", { headers: { authorization: "ann", connection: "authorization" } });
  expect((await search(url, "{}", { headers: { authorization: "ann" } })).text).toBe("for ann");
});

test("a connection that one user has signed in on is given to nobody else", async () => {
  const answer = ({ socket }, { headers }) => {
    socket.user ??= headers.authorization;
    return `for ${socket.user}`;
  };
  const { url } = await rig({ answer });
  for (const path of ["/search", "/other"]) {
    expect((await search(url, "{}", { path, headers: { authorization: "NTLM ann" } })).text).toBe("for NTLM ann");
    for (const body of ["1", "2"]) expect((await search(url, body, { path })).text).toBe("for undefined");
  }
});

test("with the coordinator down, users still keep apart and a cookie goes to one caller", async () => {
  const held = gate();
  const answer = async (response, { headers, number }) => {
    await held.opened;
    if (!headers.authorization) response.setHeader("set-cookie", `session=${number}`);
    return headers.authorization ?? `session ${number}`;
  };
  const { url, proxy, coordinator } = await rig({ answer, client: { timeout: "500ms" } });
  await coordinator.close();
  const users = ["ann", "bob", "ann", "bob", undefined, undefined, undefined];
  const together = users.map((authorization) => search(url, "{}", { headers: authorization ? { authorization } : {} }));
  await until(() => expect(proxy.keys()).toHaveLength(users.length));
  held.open();
  const texts = (await Promise.all(together)).map(({ text }) => text);
  expect(texts.slice(0, 4)).toEqual(users.slice(0, 4));
  expect(new Set(texts.slice(4)).size).toBe(3);
});

test("a route can share between users, but a refusal of one is not handed to the others", async () => {
  const held = gate();
  const answer = async (response, { headers }) => {
    await held.opened;
    response.statusCode = headers.authorization === "expired" ? 401 : 200;
    return "answer";
  };
  const { url, proxy, requests } = await rig({ answer, route: { ignoreHeaders: ["Authorization"] } });
  const ask = (authorization) => search(url, "{}", { headers: { authorization } });
  const refused = ask("expired");
  await until(() => expect(requests).toHaveLength(1));
  const allowed = ask("ann");
  await proxy.asked(2);
  held.open();
  expect([(await refused).status, (await allowed).status]).toEqual([401, 200]);
  await ask("ann");
  expect((await ask("bob")).cacheStatus).toMatch(/; hit/);
});

test.each([
  ["set-cookie", "session=1"],
  ["cache-control", "private, max-age=60"],
  ["cache-control", "No-Store"],
  ["vary", "*"],
])("with %s: %s, 20 waiters go upstream together and later requests do not queue", async (name, value) => {
  const [first, waiters, later] = [gate(), gate(), gate()];
  const answer = async (response, { number }) => {
    await (number === 1 ? first : number <= 21 ? waiters : later).opened;
    response.setHeader(name, value);
    return `answer ${number}`;
  };
  const { url, proxy, requests, another } = await rig({ answer });
  const other = await another();
  const leader = search(url);
  await until(() => expect(requests).toHaveLength(1));
  const waiting = times(20, (index) => search(index % 2 ? url : other.url));
  await Promise.all([proxy.asked(11), other.asked(10)]);
  expect(requests).toHaveLength(1);

  first.open();
  expect(await leader).toMatchObject({
    text: "answer 1",
    headers: { [name]: name === "set-cookie" ? [value] : value },
  });
  await until(() => expect(requests).toHaveLength(21));
  waiters.open();
  expect(new Set((await Promise.all(waiting)).map(({ text }) => text)).size).toBe(20);

  const late = times(5, () => search(url));
  await until(() => expect(requests).toHaveLength(26));
  later.open();
  for (const { cacheStatus } of await Promise.all(late)) expect(cacheStatus).toBe("oncecache; fwd=bypass");
});

const byLanguage = (held) => async (response, seen) => {
  await held?.(seen);
  response.setHeader("vary", "Accept-Language, Accept-Encoding");
  return `in ${seen.headers["accept-language"]}`;
};
const askIn = (url, language, signal) => search(url, "{}", { headers: { "accept-language": language }, signal });

test("each variant named by Vary is fetched once, even when all are asked for together", async () => {
  const held = gate();
  const { url, proxy, requests, another } = await rig({ answer: byLanguage(() => held.opened) });
  const languages = times(12, (index) => ["de", "fr", "it"][index % 3]);
  const together = languages.map((language) => askIn(url, language));
  await proxy.asked(12);
  held.open();
  expect((await Promise.all(together)).map(({ text }) => text)).toEqual(languages.map((each) => `in ${each}`));

  const other = await another();
  for (const language of languages) expect((await askIn(other.url, language)).text).toBe(`in ${language}`);
  expect(requests).toHaveLength(3);
});

test("a protected variant is found after the entry that led to it has gone", async () => {
  const held = gate();
  const { url, proxy, requests, stateOf } = await rig({
    answer: byLanguage(({ number }) => number > 1 && held.opened),
  });
  await askIn(url, "de");
  const caller = new AbortController();
  const abandoned = askIn(url, "fr", caller.signal).catch(() => {});
  await until(() => expect(requests).toHaveLength(2));
  caller.abort();
  await abandoned;
  await metric(url, "oncecache_proxy_open_requests");
  held.open();
  await until(async () => expect(await stateOf(proxy.keys().at(-1))).toBe("PROTECTED"));
  await proxy.cache.invalidate({ key: proxy.keys()[0] });
  expect(await askIn(url, "fr")).toMatchObject({ text: "in fr", cacheStatus: "oncecache; hit; detail=protected" });
});

test("proxies for different upstreams keep apart, unless those have one name", async () => {
  const { url, upstream, another } = await rig();
  const replica = await countingUpstream(() => "from the replica");
  await search(url);
  expect((await search((await another({ upstream: replica.url })).url)).text).toBe("from the replica");
  const named = await another({ upstream: replica.url, upstreamName: upstream.url });
  expect((await search(named.url)).text).toBe("answer 1");
});

test("a response that is stale at once reaches its waiters and nobody later, unless the route has a ttl", async () => {
  const held = gate();
  const answer = async (response, { number }) => {
    await held.opened;
    response.setHeader("cache-control", "no-cache");
    return `answer ${number}`;
  };
  const { url, proxy, another, stateOf } = await rig({ answer });
  const other = await another();
  const together = [search(url), search(url), search(other.url)];
  await Promise.all([proxy.asked(2), other.asked(1)]);
  held.open();
  expect((await Promise.all(together)).map(({ text }) => text)).toEqual(times(3, () => "answer 1"));
  await until(async () => expect(await stateOf(proxy.keys()[0])).toBeUndefined());

  const overriding = await another({ routes: [{ match: "POST /search", ttl: "1h" }] });
  expect((await search(overriding.url)).text).toBe("answer 2");
  expect((await overriding.cache.inspect(overriding.keys()[0])).ttlMs).toBeGreaterThan(3_000_000);
});

test("with no routes, GET and HEAD are cached as Cache-Control allows, until a write to their path", async () => {
  const answer = (response, { url, number }) => {
    if (url.startsWith("/fresh")) response.setHeader("cache-control", "max-age=600").setHeader("age", "100");
    return `answer ${number}`;
  };
  const { url, proxy } = await rig({ answer, config: { routes: undefined } });
  const textOf = async (path, options) => (await send(url, { path, ...options })).text;

  expect(await send(url, { method: "HEAD", path: "/fresh?a=1&b=2" })).toMatchObject({
    text: "",
    headers: { "content-length": "8" },
  });
  const hit = await send(url, { path: "/fresh?b=2&a=1" });
  expect(hit.text).toBe("answer 1");
  expect(Number(hit.headers.age)).toBeGreaterThanOrEqual(100);
  expect((await proxy.cache.inspect(proxy.keys()[0])).ttlMs).toBeLessThanOrEqual(500_000);

  expect([await textOf("/plain"), await textOf("/plain")]).toEqual(["answer 2", "answer 3"]);
  expect(await textOf("/fresh?a=1&b=2", { headers: { "cache-control": "no-store" } })).toBe("answer 4");
  expect(await textOf("/fresh?a=1&b=2", { headers: { range: "bytes=0-1" } })).toBe("answer 5");
  expect(await textOf("/fresh?a=1&b=2")).toBe("answer 1");
  expect(await textOf("/fresh", { method: "PUT", body: "new" })).toBe("answer 6");
  expect(await textOf("/fresh?a=1&b=2")).toBe("answer 7");
});

test("a path that climbs out of a route that shares between users is not shared", async () => {
  const { url } = await rig({
    route: { match: "GET /genes/*", ignoreHeaders: ["cookie"] },
    answer: (_response, { headers }) => `account of ${headers.cookie}`,
  });
  for (const path of ["/genes/../account", "/genes/..%2Faccount", "/genes/%2e%2e/account", "/genes/..;/account"]) {
    for (const cookie of ["ann", "bob"]) {
      expect((await send(url, { path, headers: { cookie } })).text).toBe(`account of ${cookie}`);
    }
  }
});
