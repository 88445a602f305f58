// Compiles each changed source file to dist/. With --types it starts clean and adds declarations, as a release needs.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { transformSync } from "esbuild";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const withTypes = process.argv.includes("--types");
const { include: sourceFolders } = JSON.parse(readFileSync("tsconfig.json", "utf8"));
const BUILT = /\.(ts|js|lua|html|css|svg)$/;
const NOT_BUILT = /\.(test|suite|d)\.ts$|node_modules|fixtures/;

function compile(path) {
  const text = readFileSync(path, "utf8");
  if (!path.endsWith(".ts")) return text;
  const tsconfigRaw = { compilerOptions: { verbatimModuleSyntax: true } };
  return transformSync(text, { loader: "ts", format: "esm", target: "node20", sourcefile: path, tsconfigRaw }).code;
}

if (withTypes) rmSync("dist", { recursive: true, force: true });
for (const folder of sourceFolders.filter((name) => existsSync(name))) {
  for (const name of readdirSync(folder, { recursive: true })) {
    const source = join(folder, name);
    if (!BUILT.test(source) || NOT_BUILT.test(source)) continue;
    const target = join("dist", source.replace(/\.ts$/, ".js"));
    if (statSync(target, { throwIfNoEntry: false })?.mtimeMs > statSync(source).mtimeMs) continue;
    const code = compile(source);
    // Renamed into place, so that a process starting meanwhile never loads half a file.
    const draft = `${target}.${process.pid}`;
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(draft, code, { mode: code.startsWith("#!") ? 0o755 : 0o644 });
    renameSync(draft, target);
  }
}
if (withTypes) {
  const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");
  // Standard output belongs to `npm pack --json`.
  execFileSync(process.execPath, [tsc, "--emitDeclarationOnly", "--noCheck"], { stdio: ["ignore", 2, 2] });
}
