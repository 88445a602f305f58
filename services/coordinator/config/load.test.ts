import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { scratchFolder } from "../../../test/tenants/scratch.js";
import { DEFAULT_LIMITS } from "../core/limits.js";
import { DEFAULT_RULES } from "../settings.js";
import { checkExposure, loadConfiguration } from "./load.js";

const EXAMPLE = `principals:
  mind:
    tokenEnv: MIND_TOKEN
    namespace: mind
    grants:
      - { namespace: shared, allow: [read] }
      - { namespace: jobs, allow: [read, write], reason: "queues follow-up work" }
  ops: { tokenEnv: OPS_TOKEN, admin: true }
namespaces:
  mind: { maxEntries: 10000, maxBytes: 100MB, opsPerMinute: 1000 }
  größe: { maxEntries: 5 }
`;

let folder = "";
beforeEach(() => {
  folder = scratchFolder();
  vi.stubEnv("MIND_TOKEN", "mind-secret");
  vi.stubEnv("OPS_TOKEN", "ops-secret");
});
afterEach(() => vi.unstubAllEnvs());

const same = (key) => key;

function load(contents, options = {}) {
  const config = join(folder, "c.yaml");
  writeFileSync(config, contents);
  return loadConfiguration({ config, ...options }, same);
}

function complaint(contents) {
  try {
    load(contents);
  } catch (error) {
    return error.message.replaceAll(`${folder}/`, "");
  }
  throw new Error("the file was accepted");
}

test("reads principals, grants and quotas", () => {
  const { accessRules, quotas, warnings } = load(EXAMPLE);
  expect(accessRules.principals.get("mind")).toEqual({
    token: "mind-secret",
    namespace: "mind",
    admin: false,
    grants: [
      { namespace: "mind", allow: ["read", "write", "delete"] },
      { namespace: "shared", allow: ["read"] },
      { namespace: "jobs", allow: ["read", "write"], reason: "queues follow-up work" },
    ],
  });
  expect(accessRules.principals.get("ops")).toMatchObject({ token: "ops-secret", admin: true, grants: [] });
  expect([...accessRules.opsPerMinute]).toEqual([["mind", 1000]]);
  expect(Object.fromEntries(quotas)).toEqual({
    mind: { maxEntries: 10_000, maxBytes: 1e8 },
    größe: { maxEntries: 5, maxBytes: Infinity },
  });
  expect(warnings).toEqual([]);
});

const utf16 = (text) => Buffer.from(text, "utf16le");
const FORMS = {
  "a BOM": (text) => `\ufeff${text}`,
  CRLF: (text) => text.replaceAll("\n", "\r\n"),
  CR: (text) => text.replaceAll("\n", "\r"),
  "UTF-16LE and CRLF": (text) => utf16(`\ufeff${text.replaceAll("\n", "\r\n")}`),
  "UTF-16BE": (text) => utf16(`\ufeff${text}`).swap16(),
  "UTF-16LE without a BOM": utf16,
  "UTF-16BE without a BOM": (text) => utf16(text).swap16(),
};

test.each(Object.keys(FORMS))("a file saved with %s reads the same, line numbers included", (form) => {
  expect(load(FORMS[form](EXAMPLE))).toEqual(load(EXAMPLE));
  expect(complaint(FORMS[form](EXAMPLE.replace("grants", "grnats")))).toBe(
    "c.yaml:5: principals.mind.grnats is not a known key; did you mean grants?",
  );
});

test("reads JSON, and YAML merges", () => {
  const json = JSON.stringify({ cacheSize: "2MiB", namespaces: { a: { maxEntries: 3 } } }, null, "\t");
  expect(load(json).fixed.rules.budgetBytes).toBe(2 * 2 ** 20);
  expect(complaint(json.replace("maxEntries", "max_entries"))).toMatch(/^c.yaml:5: .*did you mean maxEntries\?$/);
  const merged = load("namespaces:\n  a: &small { maxEntries: 3 }\n  b: { <<: *small, maxBytes: 1kB }");
  expect(merged.quotas.get("b")).toEqual({ maxEntries: 3, maxBytes: 1000 });
});

test.each(["", "# nothing yet\n", "namespaces:\nlimits:\n"])("%j gives the defaults", (contents) => {
  expect(load(contents).fixed).toMatchObject({ host: "127.0.0.1", port: 7777, rules: DEFAULT_RULES });
});

test("options beat the file, limit by limit", () => {
  const file = "cacheSize: 1MB\nleaseTtl: 3s\nlimits: { maxTags: 2, maxKeyBytes: 10B }";
  const { rules } = load(file, { cacheSize: "2MB", leaseTtl: undefined, limits: { maxTags: 3 } }).fixed;
  expect(rules).toMatchObject({ budgetBytes: 2e6, leaseTtlMs: 3000, limits: { maxTags: 3, maxKeyBytes: 10 } });
});

test.each(Object.keys(DEFAULT_LIMITS))("limits.%s can be set, but not to 0", (name) => {
  const { limits } = load(`limits: { ${name}: 7${name.endsWith("Bytes") ? "B" : ""} }`).fixed.rules;
  expect(limits).toEqual({ ...DEFAULT_LIMITS, [name]: 7 });
  expect(complaint(`limits: { ${name}: 0 }`)).toContain(`c.yaml:1: limits.${name} must be`);
});

test.each([
  "redis://:secret@127.0.0.1:6379/2",
  "redis+sentinel://a:26379,b:26379/main",
  "rediss+cluster://a:7000,[::1]:7001?prefix=fleet:",
])("%s is a Redis URL", (url) => {
  expect(load(`redis: "${url}"`).fixed.redisUrl).toBe(url);
});

test("paths start from the file's folder, and a token file may end in a line break", () => {
  writeFileSync(join(folder, "token"), utf16("\ufeffsecret\r\n"));
  mkdirSync(join(folder, "reads"));
  const loaded = load("dataDir: data\nprincipals: { a: { tokenFile: token } }\nnamespaces: { a: { source: reads } }");
  expect(loaded.fixed.dataDir).toBe(join(folder, "data"));
  expect(loaded.accessRules.principals.get("a").token).toBe("secret");
  expect(loaded.datasets.sources.get("a")).toBe(join(folder, "reads"));
});

describe("names the file, the line and the key", () => {
  const principal = (...lines) => ["principals:", "  a:", ...lines.map((line) => `    ${line}`)].join("\n");
  const granting = (grant) => principal("tokenEnv: MIND_TOKEN", "grants:", `  - { namespace: b, ${grant} }`);
  test.each([
    ["\nprinciples: {}", "2: principles is not a known key; did you mean principals?"],
    ["principals:\n  a: { tokenEnv: MIND_TOKEN, token:SECRET }", "2: principals.a.token… is not a known key"],
    ["{ redis:redis://:SECRET@host }", "1: redis… is not a known key"],
    ["cache-size: 1GB", "1: cache-size is not a known key; did you mean cacheSize?"],
    ["namespaces:\n  a:\n    colour: red", "3: namespaces.a.colour is not a known key; expected one of maxEntries,"],
    ["cacheSize: 100", "1: cacheSize needs a unit"],
    ["cacheSize: -1GB", "1: cacheSize must not be negative"],
    ["leaseTtl: 0", "1: leaseTtl must be more than 0"],
    ["listen: 127.0.0.1:99999", "1: listen must be HOST:PORT"],
    ["redis: redis://a,b", "1: redis has several hosts, which needs redis+sentinel://"],
    ["insecure: yes", "1: insecure must be true or false"],
    ["namespaces:\n  a: { maxEntries: 1.5 }", "2: namespaces.a.maxEntries must be a whole number"],
    ["namespaces:\n  a: { opsPerMinute: 0 }", "2: namespaces.a.opsPerMinute must be at least 1"],
    ["namespaces:\n  a: { source: nowhere }", "2: namespaces.a.source must be a folder: got nowhere"],
    ["namespaces:\n  __proto__: {}", "2: namespaces.__proto__ is not a usable name"],
    ['namespaces:\n  "a ": {}', "2: namespaces.a  is not a usable name"],
    [principal("tokenEnv: MIND_TOKEN", 'namespace: "a\\n"'), "4: principals.a.namespace must have no control"],
    ["policy:\n  stagin: true", "2: policy.stagin is not a known key; did you mean staging?"],
    [granting("allow: [write]"), "5: principals.a.grants[0].reason is required for a grant that allows write or"],
    [granting("allow: [read, delete], reason: ' '"), "5: principals.a.grants[0].reason is required"],
    [granting("allow: [raed]"), "5: principals.a.grants[0].allow[0] is not a known value; did you mean read?"],
    [granting("allow: read"), "5: principals.a.grants[0].allow must be a list"],
    [principal("namespace: a"), "2: principals.a needs tokenEnv or tokenFile"],
    [principal("tokenEnv: NOT_SET"), "3: principals.a.tokenEnv names an environment variable that is not set: NOT_SET"],
    [principal("tokenFile: nowhere"), "3: principals.a.tokenFile cannot be read: no such file"],
    [principal("tokenFile: /dev/null"), "3: principals.a.tokenFile gives an empty token"],
    [principal("tokenEnv: MIND_TOKEN", "tokenFile: x"), "3: principals.a.tokenEnv cannot be given together with"],
    [principal("tokenEnv: MIND_TOKEN", "namespace: 2024"), "4: principals.a.namespace must be text; put it in quotes"],
    [principal("tokenEnv: MIND_TOKEN", "allow: [read]"), "4: principals.a.allow narrows the principal's own"],
    [EXAMPLE.replace("OPS_", "MIND_"), "8: principals.ops has the same token as principals.mind"],
    [`metrics: { tokenEnv: OPS_TOKEN }\n${EXAMPLE}`, "9: principals.ops has the same token as metrics"],
    [`anonymous: mnid\n${EXAMPLE}`, "1: anonymous must name a principal; did you mean mind?"],
    ["cacheSize: 1GB\ncacheSize: 2GB", "2: cacheSize is given twice"],
    ["namespaces:\n\ta: {}", "2: not valid YAML or JSON: Tabs"],
    ["cacheSize: 1GB\n---\nprincipals: {}", "2: a second document starts here"],
    ["- a", "1: the configuration must be a mapping"],
    ['"\\e[2J": 1', "1: \\u001b[2J is not a known key"],
    [Buffer.from("\ngröße: 1", "latin1"), " cannot be read: line 2 is neither UTF-8 nor UTF-16"],
  ])("%j", (contents, expected) => {
    expect(complaint(contents)).toContain(`c.yaml:${expected}`);
  });

  test("of every problem, in the order of the lines", () => {
    expect(complaint("pinTtl: 5\nlisten: x").split("\n")).toEqual([
      expect.stringContaining("c.yaml:1: pinTtl"),
      expect.stringContaining("c.yaml:2: listen"),
    ]);
  });

  test.each([
    principal("token: hunter2"),
    principal("tokenEnv: hunter2"),
    principal("tokenFile: hunter2"),
    "principals: { a: hunter2 }",
    "metrics: hunter2",
    "redis: http://:hunter2@localhost",
    'redis: "redis://:hunter2@localhost',
  ])("but not the secret in %j", (contents) => {
    expect(complaint(contents)).not.toContain("hunter2");
  });
});

test("warns of quotas that do not fit the budget", () => {
  const { warnings } = load("cacheSize: 1MB\nnamespaces: { a: { maxBytes: 600kB }, b: { maxBytes: 600kB } }");
  expect(warnings).toEqual([expect.stringContaining("add up to 1.2MB, more than the cache size of 1MB")]);
});

describe("with no principals", () => {
  const check = (options) => () => checkExposure(loadConfiguration(options, same), same);

  test.each(["127.0.0.1:1", "127.8.8.8:1", "localhost:1", "[::1]:1", "7777"])("%s is allowed", (listen) => {
    expect(check({ listen })).not.toThrow();
  });

  test.each(["0.0.0.0:1", "[::]:1", "192.0.2.1:1", "127.0.0.1.example:1"])("%s needs insecure", (listen) => {
    expect(check({ listen })).toThrow(/no principals.*insecure/);
    expect(check({ listen, principals: {} })).toThrow(/no principals/);
    expect(check({ listen, insecure: true })).not.toThrow();
    expect(check({ listen, principals: { a: { token: "t" } } })).not.toThrow();
  });
});
