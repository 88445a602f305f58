// What programs rely on, as committed reports. A line may be added to one, but never removed or changed.
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Command } from "commander";
import * as proto from "oncecache/proto";
import { expect, test } from "vitest";
import { z } from "zod";
import { layerSchema } from "../../services/coordinator/config/schema.js";
import { configSchema } from "../../services/proxy/config/schema.js";
import { root } from "../support/processes.js";
import { exportsReport } from "./exports-report.js";

const lines = (items) => `${[...new Set(items)].sort().join("\n")}\n`;

test("the package's entry points and their TypeScript exports", async () => {
  const { exports, bin } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  expect(Object.keys(exports)).toEqual([".", "./server", "./proto", "./sqlite", "./package.json"]);
  expect(Object.keys(bin)).toEqual(["oncecache"]);
  const sourceOf = (name) => exports[name].types.replace("./dist/", "").replace(".d.ts", ".ts");
  const report = exportsReport([".", "./server", "./sqlite"].map(sourceOf));
  await expect(report.join("\n")).toMatchFileSnapshot("exports.txt");
  await expect(lines(Object.keys(proto))).toMatchFileSnapshot("proto-exports.txt");
});

test("the baseline of `buf breaking` holds all of the contract, or `npm run baseline` is due", () => {
  const args = ["build", "--exclude-source-info", "--output", "-"];
  const built = execFileSync(join(root, "node_modules/.bin/buf"), args, { cwd: root });
  expect(built.equals(readFileSync(new URL("contract.binpb", import.meta.url)))).toBe(true);
});

function usagesOf(command, path) {
  const operands = command.registeredArguments.map((operand) => {
    const name = `${operand.name()}${operand.variadic ? "..." : ""}`;
    return operand.required ? ` <${name}>` : ` [${name}]`;
  });
  return [
    `${path}${operands.join("")}`,
    ...command.options.map(({ flags }) => `${path} ${flags}`),
    ...command.commands.flatMap((child) => usagesOf(child, `${path} ${child.name()}`)),
  ];
}

test("the commands and their flags", async () => {
  const program = new Command().enablePositionalOptions();
  const folder = join(root, "services/cli/commands");
  for (const name of readdirSync(folder).filter((name) => !name.endsWith(".test.ts"))) {
    (await import(join(folder, name))).register(program);
  }
  await expect(lines(usagesOf(program, "oncecache"))).toMatchFileSnapshot("commands.txt");
});

function keysOf(schema, path) {
  const { properties = {}, additionalProperties, items, anyOf = [], oneOf = [] } = schema;
  return [
    path,
    ...Object.entries(properties).flatMap(([name, child]) => keysOf(child, `${path}.${name}`)),
    ...(additionalProperties ? keysOf(additionalProperties, `${path}.*`) : []),
    ...(items ? keysOf(items, `${path}[]`) : []),
    ...[...anyOf, ...oneOf].flatMap((choice) => keysOf(choice, path)),
  ];
}

test("the configuration keys", async () => {
  const keys = Object.entries({ serve: layerSchema({ folder: root }), proxy: configSchema }).flatMap(([name, schema]) =>
    keysOf(z.toJSONSchema(schema, { io: "input", unrepresentable: "any" }), name),
  );
  await expect(lines(keys)).toMatchFileSnapshot("configuration-keys.txt");
});
