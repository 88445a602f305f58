import { expect, test } from "vitest";
import { configSchema, routeSchema } from "./schema.js";
import { findRoute, settingsOf } from "./settings.js";

const upstream = "http://127.0.0.1:5555";
const added = [routeSchema.parse({ match: "post /find" })];
const routesOf = (config, flags) => settingsOf(configSchema.parse({ upstream, ...config }), flags).routes;
const namesOf = (config, flags) => routesOf(config, flags).map(({ match }) => match.name);

test("the file's routes come first, then a preset's, then the flags', and the first two replace the default", () => {
  expect(namesOf({})).toEqual(["GET /*"]);
  expect(namesOf({}, added)).toEqual(["POST /find", "GET /*"]);
  const config = { preset: "metagraph", routes: [{ match: "GET /a" }] };
  expect(namesOf(config, added)).toEqual(["GET /a", "POST /search", "POST /align", "POST /find"]);
});

test("a path matches exactly, or as a prefix before a star", () => {
  const routes = routesOf({ routes: [{ match: "GET /a" }, { match: "GET /a/*" }] });
  const found = (method, path) => findRoute(routes, method, path)?.match.name;
  expect([found("HEAD", "/a"), found("GET", "/a/b")]).toEqual(["GET /a", "GET /a/*"]);
  expect([found("GET", "/ab"), found("POST", "/a")]).toEqual([undefined, undefined]);
});

test.each([
  [{ match: "PSOT /search" }, /must be like/],
  [{ match: "GET /a/*/b" }, /must be like/],
  [{ match: "GET /a?b=1" }, /no query/],
  [{ match: "HEAD /a" }, /covers HEAD/],
  [{ ttl: 60 }, /needs a unit/],
  [{ ttl: 0 }, /more than 0/],
  [{ timeout: "30d" }, /at most 24d/],
  [{ ttl: "1h", requireFreshness: true }, /cannot go with/],
  [{ headers: ["Cookie"], ignoreHeaders: ["cookie"] }, /also in headers/],
  [{ headers: ["x y"] }, /header's name/],
  [{ json: { defaults: { id: [2 ** 60] } } }, /beyond 2\^53/],
  [{ fingerprint: { url: "stats" } }, /must be a path like/],
  [{ tags: ["é".repeat(200)] }, /256 bytes/],
])("a route with %j is refused", (fields, message) => {
  expect(routeSchema.safeParse({ match: "POST /search", ...fields }).error.issues[0].message).toMatch(message);
});

test.each(["ftp://host", "http://user:secret@host", "http://host/?a=1", "host:80"])(
  "the upstream %s is refused",
  (url) => {
    expect(configSchema.safeParse({ upstream: url }).error.issues[0].message).toMatch(/must be a URL like/);
  },
);
