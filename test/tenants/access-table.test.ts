import { createHash } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Code } from "@connectrpc/connect";
import * as proto from "oncecache/proto";
import { expect, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { scratchFolder } from "./scratch.js";
import { batch, codeOf, exchange, stateApi, stubAs, TRANSPORTS } from "./transports.js";

const FILE = "ACGT";
const key = "k";
const lease = "unknown";
const chunk = { id: createHash("sha256").update(FILE).digest(), sizeBytes: FILE.length };

/** What each RPC needs, and a request that succeeds for whoever has it. An RPC without a row fails every test. */
const RULES = {
  "CacheService.Acquire": [["read"], { key, noWait: true }],
  "CacheService.Publish": [["write"], { key, lease }],
  "CacheService.Release": [["write"], { key, pin: "unknown", outcome: proto.Outcome.DELIVERED }],
  "CacheService.Renew": [["write"], { key, lease }],
  "CacheService.Fail": [["write"], { key, lease }],
  "CacheService.Get": [["read"], { key }],
  "CacheService.Set": [["write"], { key }],
  "CacheService.Inspect": [["read"], { key }],
  "CacheService.Invalidate": [["delete"], { selector: { case: "all", value: true } }],
  "CacheService.SetFingerprint": [["delete"], { subject: "s", fingerprint: "f" }],
  "CacheService.GetFingerprint": [["read"], { subject: "s" }],
  "CacheService.Watch": [["read"], {}],
  "CacheService.Exchange": [["read"], { watch: true }],
  "AdminService.ListKeys": [["read"], {}],
  "AdminService.GetStats": [[], {}],
  "AdminService.Shred": [["admin"], {}],
  "DatasetService.ListFiles": [["read"], {}],
  "DatasetService.GetManifest": [["read"], { path: "file" }],
  "DatasetService.ReadChunks": [["read"], { path: "file", chunks: [chunk] }],
  "PolicyService.GetCachePolicy": [["read"], {}],
};

const STATE_RULES = [
  [["write"], "PUT", "/state/NAMESPACE:k", { value: 1 }],
  [["read"], "GET", "/state/NAMESPACE:k"],
  [["write"], "PUT", "/state/NAMESPACE:k/if-absent", { value: 1 }],
  [["read", "write"], "PUT", "/state/NAMESPACE:z/zset", { score: 1, member: "m" }],
  [["read", "write"], "DELETE", "/state/NAMESPACE:z/zset", { member: "m" }],
  [["read"], "GET", "/state/NAMESPACE:z/range"],
  [["delete"], "DELETE", "/state/NAMESPACE:k"],
  [["delete"], "POST", "/state/clear?pattern=NAMESPACE:*"],
  [[], "GET", "/stats"],
  [[], "GET", "/health"],
  [[], "GET", "/status/data"],
];

const granted = (token, ...allow) => ({ token, grants: [{ namespace: "a", allow, reason: "to be tested" }] });
const PRINCIPALS = {
  owner: { token: "owner", namespace: "a" },
  narrowed: { token: "narrowed", namespace: "a", allow: ["read"] },
  reader: { ...granted("reader", "read"), namespace: "b" },
  writer: granted("writer", "write"),
  deleter: granted("deleter", "delete"),
  admin: { token: "admin", admin: true },
};

/** Written out, not derived from the configuration. The empty namespace is the caller's own. */
const ALL = ["read", "write", "delete"];
const CALLERS = [
  { token: undefined, refusal: "Unauthenticated" },
  { token: "unknown", refusal: "Unauthenticated" },
  { token: "scrape", refusal: "PermissionDenied" },
  { token: "owner", rights: { a: ALL, b: [], "": ALL } },
  { token: "narrowed", rights: { a: ["read"], b: [], "": ["read"] } },
  { token: "reader", rights: { a: ["read"], b: ALL, "": ALL } },
  { token: "writer", rights: { a: ["write"], b: [], "": [] } },
  { token: "deleter", rights: { a: ["delete"], b: [], "": [] } },
  { token: "admin", rights: { a: [...ALL, "admin"], b: [...ALL, "admin"], "": [...ALL, "admin"] } },
];
const NAMESPACES = ["a", "b", ""];

const SCENES = [
  { name: "tokens", callers: CALLERS, options: {} },
  { name: "the anonymous principal", callers: [{ ...CALLERS[5], token: undefined }], options: { anonymous: "reader" } },
];

const METHODS = Object.values(proto)
  .filter((descriptor) => descriptor?.kind === "service")
  .flatMap((service) => service.methods);
const nameOf = (method) => `${method.parent.name}.${method.name}`;

function expected({ refusal, rights }, needs, namespace) {
  return refusal ?? (needs.every((action) => rights[namespace].includes(action)) ? "ok" : "PermissionDenied");
}

async function start(options) {
  const source = scratchFolder();
  writeFileSync(join(source, "file"), FILE);
  const namespaces = { a: { source }, b: { source }, default: { source } };
  const { url } = await startTestCoordinator({
    principals: PRINCIPALS,
    metrics: { token: "scrape" },
    namespaces,
    ...options,
  });
  return url;
}

async function attempt(stub, method, request) {
  if (method.methodKind === "unary") return stub[method.localName](request);
  if (method.methodKind === "bidi_streaming") return exchange(stub, { hello: request }).next();
  const stop = new AbortController();
  await stub[method.localName](request, { signal: stop.signal })[Symbol.asyncIterator]().next();
  stop.abort();
}

test("every RPC has a rule, and every rule an RPC", () => {
  expect(METHODS.map(nameOf).sort()).toEqual(Object.keys(RULES).sort());
});

for (const { name, callers, options } of SCENES) {
  test.each(Object.keys(TRANSPORTS))(`every RPC over %s, with ${name}`, async (transport) => {
    const url = await start(options);
    const [got, wanted] = [{}, {}];
    for (const caller of callers) {
      const stubs = new Map();
      for (const method of METHODS) {
        // HTTP/1.1 has no two-way streams.
        if (method.methodKind === "bidi_streaming" && transport !== "gRPC") continue;
        const service = method.parent;
        if (!stubs.has(service)) stubs.set(service, stubAs(url, caller.token, { service, transport }));
        const [needs, request] = RULES[nameOf(method)];
        // A shred never guesses its target.
        for (const namespace of NAMESPACES.filter((named) => named || method.name !== "Shred")) {
          const cell = `${caller.token} ${nameOf(method)} in "${namespace}"`;
          got[cell] = await codeOf(attempt(stubs.get(service), method, { ...request, namespace }));
          wanted[cell] = expected(caller, needs, namespace);
        }
      }
    }
    expect(got).toEqual(wanted);
  });

  test(`every operation inside one batch, with ${name}`, async () => {
    const url = await start(options);
    const operations = proto.OperationSchema.oneofs[0].fields.flatMap((field) => {
      const [needs, request] = RULES[nameOf(METHODS.find((method) => method.input === field.message))];
      return NAMESPACES.map((namespace) => ({ needs, case: field.localName, value: { ...request, namespace } }));
    });
    const cells = (outcomeOf) =>
      operations.map((at, index) => `${at.case} in "${at.value.namespace}": ${outcomeOf(at, index)}`);
    for (const caller of callers) {
      const stub = stubAs(url, caller.token);
      // A stream needs some right in the namespace that it opens in, which its operations then mean by default.
      const home = caller.rights?.[""].length === 0 ? "a" : "";
      if (home) expect(await codeOf(batch(stub, operations)), caller.token).toBe("PermissionDenied");
      const answering = batch(stub, operations, { namespace: home });
      expect(await codeOf(answering), caller.token).toBe(caller.refusal ?? "ok");
      if (caller.refusal) continue;
      const answers = (await answering).map((answer) => (answer.case === "error" ? Code[answer.value.code] : "ok"));
      expect(
        cells((_, index) => answers[index]),
        caller.token,
      ).toEqual(cells(({ needs, value }) => expected(caller, needs, value.namespace || home)));
    }
  });

  test(`every route of the state API, with ${name}`, async () => {
    const url = await start(options);
    const outcomes = { 200: "ok", 204: "ok", 404: "ok", 409: "ok", 401: "Unauthenticated", 403: "PermissionDenied" };
    const [got, wanted] = [{}, {}];
    for (const caller of callers) {
      for (const namespace of ["a", "b"]) {
        for (const [needs, method, path, body] of STATE_RULES) {
          const { status } = await stateApi(url, caller.token)(method, path.replace("NAMESPACE", namespace), body);
          const cell = `${caller.token} ${method} ${path} in "${namespace}"`;
          got[cell] = outcomes[status] ?? status;
          wanted[cell] = expected(caller, needs, namespace);
        }
      }
    }
    expect(got).toEqual(wanted);
  });
}

test("metrics are for the scrape token and admins, and the probes for everybody", async () => {
  const url = await start({});
  const statuses = async (path) =>
    (await Promise.all(CALLERS.map(({ token }) => stateApi(url, token)("GET", path)))).map(({ status }) => status);
  expect(await statuses("/metrics")).toEqual([401, 401, 200, 403, 403, 403, 403, 403, 200]);
  expect(await statuses("/healthz")).toEqual(CALLERS.map(() => 200));
  expect(await statuses("/readyz")).toEqual(CALLERS.map(() => 200));
});
