import { describe, expect, test } from "vitest";
import { METAGRAPH_ROUTES } from "../config/metagraph.js";
import { routeSchema } from "../config/schema.js";
import { fieldsOf } from "../http/fields.js";
import { requestKey, variantOf } from "./request-key.js";

const routeWith = (options) => routeSchema.parse({ match: "POST /*", ...options });

function keyFor({ body = "", query = "", path = "/search", headers = {} }, route = routeWith({})) {
  const fields = fieldsOf({ "content-type": "application/json", ...headers });
  return requestKey("upstream", route, { path, query, fields, body: Buffer.from(body) });
}

const distinct = (requests, route) => new Set(requests.map((request) => keyFor(request, route))).size;
const bodies = (...texts) => texts.map((body) => ({ body }));
const queries = (...texts) => texts.map((query) => ({ query }));
const withHeader = (name, ...values) => values.map((value) => ({ body: "{}", headers: { [name]: value } }));

test.each([
  [
    "key order, spacing and escapes",
    bodies('{"a":1,"b":{"c":"é","d":[]}}', '{ "b": {"d":[ ], "c":"\\u00e9"},\n"a":1 }'),
  ],
  ["spellings of one number", bodies("0.7", "0.70", "7e-1", "70E-2")],
  ["the order of different parameters", queries("a=1&b=2&a=3", "b=2&a=1&a=3")],
  ["spellings of the JSON type", withHeader("content-type", "application/json", "Application/JSON; charset=UTF-8")],
  ["Accept-Encoding", withHeader("accept-encoding", "gzip", "br")],
  ["the caller's software", withHeader("user-agent", "curl", "python-requests")],
  ["the caller's address", withHeader("x-forwarded-for", "192.0.2.1", "192.0.2.2")],
  ["trace ids", withHeader("traceparent", "1", "2")],
  ["request ids", withHeader("x-request-id", "1", "2")],
])("a key leaves out %s", (_what, requests) => {
  expect(distinct(requests)).toBe(1);
});

test.each([
  ["integers beyond 2^53", bodies("[9007199254740992]", "[9007199254740993]", "[9007199254740992.0]")],
  ["close decimals", bodies("0.7", "0.7000001", "0.70000000000000001", "0.69999999999999996")],
  ["numbers beyond a double", bodies("1e400", "2e400", "null", "1e-400", "0", "-0", "4e-324", "5e-324")],
  ["repeated keys", bodies('{"a":1,"a":2}', '{"a":2,"a":1}', '{"a":2}', '{"a":1}', '{"a":3,"\\u0061":2}')],
  ["types", bodies("[1]", '["1"]', "[[1]]", '{"0":1}', "[true]", '["true"]', "{}", '{"__proto__":{}}', "")],
  ["the order of an array", bodies("[1,2]", "[2,1]")],
  [
    "broken text",
    bodies([34, 0xfe, 34], [34, 0xff, 34], '"\ufffd"', '"\\ud800"', '"\\ud801"', "{}", "\ufeff{}", "{}x"),
  ],
  ["the order of a repeated parameter", queries("a=1&a=2", "a=2&a=1", "a=2", "a=1,2")],
  ["repeats in disguise", queries("a=1&%61=2", "%61=2&a=1", "a=1&A=2", "A=2&a=1", "a[x]=1&a[]=2", "a[]=2&a[x]=1")],
  ["repeats behind a semicolon", queries("a=1&b=0;a=2", "b=0;a=2&a=1")],
  ["escapes in a query", queries("a=1%262", "a=1&2", "a=%ff", "a=%fe", "a", "a=", "a=+", "a=%2B")],
  ["paths", [{ path: "/a/b" }, { path: "/a%2Fb" }, { path: "/a/b/" }]],
  ["content types", withHeader("content-type", "application/json", "text/plain", "application/json; charset=utf-16")],
  ["credentials", ["authorization", "cookie", "x-api-key"].flatMap((name) => withHeader(name, "a", "", ["a", "b"]))],
  [
    "what gateways say of a user",
    ["private-token", "x-forwarded-user", "x-auth-request-email", "cf-access-jwt-assertion", "x-scope-orgid"]
      .concat(["x-forwarded-client-cert", "x-ms-client-principal", "x-consumer-id", "remote_user", "x_client_id"])
      .flatMap((name) => withHeader(name, "ann", "bob")),
  ],
  [
    "headers that steer a server",
    ["x-forwarded-host", "x_forwarded_host", "x-original-url", "x-http-method-override"].flatMap((name) =>
      withHeader(name, "a", "b"),
    ),
  ],
])("a key never merges %s", (_what, requests) => {
  expect(distinct(requests)).toBe(requests.length);
});

test("a body that is not declared as JSON counts by its bytes, unless the route has JSON rules", () => {
  const requests = bodies('{"a":1}', '{ "a":1}').map((each) => ({
    ...each,
    headers: { "content-type": "text/plain" },
  }));
  expect([distinct(requests), distinct(requests, routeWith({ json: {} }))]).toEqual([2, 1]);
});

test("a route chooses headers, parameters, ignored fields and defaults, at any depth", () => {
  const json = { ignore: ["id", "/meta/a~1b"], defaults: { limit: 10, "/meta/sort": ["name"] } };
  const route = routeWith({ json, headers: ["X-Team"], ignoreQuery: ["trace"] });
  const same = bodies('{"meta":{}}', '{"id":7,"limit":1e1,"meta":{"a/b":1,"sort":["name"]}}');
  expect(distinct([...same, { ...same[0], query: "trace=1" }], route)).toBe(1);
  expect(distinct(bodies("{}", '{"limit":null}', '{"limit":11}', '{"meta":{"id":1}}', '{"meta":{}}'), route)).toBe(5);
  const teams = [...withHeader("x-team", "a", "b"), ...withHeader("x_team", "a", "b")];
  expect([distinct(teams), distinct(teams, route)]).toEqual([1, 4]);
});

test("an ignored parameter cannot hide the others from the upstream and leave them in the key", () => {
  const requests = queries("q=cat", "trace=#&q=cat", "trace=;q=dog&q=cat", `${"trace&".repeat(1000)}q=cat`);
  expect(distinct(requests, routeWith({ ignoreQuery: ["trace"] }))).toBe(4);
});

test("a variant covers both spellings of a header that Vary names, and no other header", () => {
  const requests = [{}, { "x-team": "a" }, { x_team: "a" }, { "x-team": "a", accept: "*/*" }];
  expect(new Set(requests.map((headers) => variantOf(["x-team"], fieldsOf(headers)))).size).toBe(3);
});

test("routes with other rules share no keys", () => {
  const rules = [
    {},
    { ignoreHeaders: ["cookie"] },
    { headers: ["x-team"] },
    { json: { ignore: ["a"] } },
    { acknowledge: true },
    { match: "PUT /*" },
  ];
  expect(new Set(rules.map((each) => keyFor({ body: "{}" }, routeWith(each)))).size).toBe(rules.length);
});

describe("the metagraph preset", () => {
  const [searchRoute, alignRoute] = METAGRAPH_ROUTES;
  const count = (route, ...changes) =>
    distinct(bodies(...changes.map((change) => JSON.stringify({ FASTA: ">q\nACGT", ...change }))), route);

  test("each parameter changes a search's key, and an absent number is a value of its own", () => {
    const changes = [
      {},
      { FASTA: ">q\nACGA" },
      ...[0, 0.7, 0.7000001].flatMap((value) => [{ discovery_fraction: value }, { min_exact_match: value }]),
      ...[10, 10_000].flatMap((value) => [{ max_num_nodes_per_seq_char: value }, { top_labels: value }]),
      ...[[], ["a"], ["a", "b"], "a"].map((graphs) => ({ graphs })),
      ...["align", "query_coords", "query_counts", "with_signature", "abundance_sum"].map((flag) => ({ [flag]: true })),
      { query_coords: 1, query_counts: true },
      { unknown_field: false },
    ];
    expect(count(searchRoute, ...changes)).toBe(changes.length);
  });

  test.each([
    ["ignored fields", {}, { request_id: "r1" }, { verbose_output: true }, { in_ram: true }],
    [
      "false flags",
      {},
      { align: false, query_coords: false, query_counts: false },
      { with_signature: false, abundance_sum: false },
    ],
    ["the order and repeats of graphs", { graphs: ["a", "b"] }, { graphs: ["b", "a", "b"] }],
    [
      "modes after query_coords",
      { query_coords: true },
      { query_coords: true, query_counts: true, abundance_sum: true },
    ],
    [
      "modes after query_counts",
      { query_counts: true },
      { query_coords: false, query_counts: true, with_signature: true },
    ],
    ["modes after with_signature", { with_signature: true }, { with_signature: true, abundance_sum: true }],
  ])("%s do not", (_what, ...changes) => {
    expect(count(searchRoute, ...changes)).toBe(1);
  });

  test("nor does the content type", () => {
    expect(distinct(withHeader("content-type", "application/json", "text/plain"), searchRoute)).toBe(1);
  });

  test("an alignment's key holds its own parameters", () => {
    expect(count(alignRoute, {}, { request_id: 1 }, { max_alternative_alignments: 2 }, { min_exact_match: 0 })).toBe(3);
  });
});
