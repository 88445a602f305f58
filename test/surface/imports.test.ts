import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";
import { root } from "../support/processes.js";

const ENTRY_POINTS = {
  oncecache: "clients/typescript/index.js",
  "oncecache/server": "services/coordinator/index.js",
  "oncecache/proto": "proto/index.js",
  "oncecache/sqlite": "clients/typescript/sqlite/index.js",
};

/** What each folder may import from this repository, besides itself. The first folder that matches decides. */
const MAY_IMPORT = {
  "proto/": [],
  "clients/typescript/": ["proto/"],
  "services/coordinator/core/": ["proto/"],
  "services/coordinator/": ["proto/"],
  "services/proxy/": ["proto/contract/", ENTRY_POINTS.oncecache],
  "services/cli/": ["proto/", "clients/typescript/", "services/coordinator/", "services/proxy/"],
  "examples/": [ENTRY_POINTS.oncecache],
};

function importsOf(path, text) {
  return ts
    .preProcessFile(text, true, true)
    .importedFiles.map(({ fileName }) => fileName)
    .map((name) => (name.startsWith(".") ? join(dirname(path), name) : (ENTRY_POINTS[name] ?? `package ${name}`)));
}

function faultsIn(path, text) {
  const folder = Object.keys(MAY_IMPORT).find((name) => path.startsWith(name));
  if (folder === undefined) return [`${path} is in no known folder`];
  const pure = folder === "services/coordinator/core/";
  const allowed = [folder, ...MAY_IMPORT[folder], ...(pure ? [] : ["package "])];
  const imports = importsOf(path, text).filter((target) => !allowed.some((prefix) => target.startsWith(prefix)));
  const effects = pure
    ? text.match(/\b(async |new Promise|set(Timeout|Interval|Immediate)|Date\.now|Math\.random)/g)
    : [];
  return [...imports, ...(effects ?? [])].map((fault) => `${path} uses ${fault}`);
}

test("imports run one way, and the core has no I/O, clock or randomness of its own", () => {
  const sources = ["proto", "clients/typescript", "services", "examples"]
    .flatMap((folder) => readdirSync(join(root, folder), { recursive: true }).map((name) => join(folder, name)))
    .filter((path) => path.endsWith(".ts") && !/\.(test|suite)\.ts$/.test(path));
  expect(sources).toContain("services/coordinator/core/store.ts");
  expect(sources.flatMap((path) => faultsIn(path, readFileSync(join(root, path), "utf8")))).toEqual([]);
});

test.each([
  ["clients/typescript/a.ts", 'import type { A } from "../../services/coordinator/settings.js";'],
  ["services/coordinator/a.ts", 'const client = await import("oncecache");'],
  ["services/proxy/a.ts", 'export * from "../../clients/typescript/client.js";'],
  ["services/coordinator/core/a.ts", 'import "node:fs";'],
  ["services/coordinator/core/a.ts", "const now = Date.now();"],
  ["services/other/a.ts", ""],
])("the check objects to %s with %j", (path, text) => {
  expect(faultsIn(path, text)).toHaveLength(1);
});
