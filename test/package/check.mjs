// Installs the package as users do, from a tarball and from a git URL, and uses each entry point and the binary.
// It needs the npm registry, so it is not part of `npm test`.
import { execFileSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

const root = fileURLToPath(new URL("../../", import.meta.url));
const { version, devDependencies } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
const scratch = mkdtempSync(join(tmpdir(), "oncecache-package-"));
const QUIET = ["--prefer-offline", "--no-audit", "--no-fund", "--loglevel=error"];

function run(cwd, command, ...args) {
  return execFileSync(command, args, { cwd, encoding: "utf8", stdio: ["ignore", "pipe", "inherit"], timeout: 240_000 });
}

function expectOutput(output, expected) {
  if (output !== `${expected}\n`)
    throw new Error(`expected ${JSON.stringify(expected)}, got ${JSON.stringify(output)}`);
}

/** A repository with one commit: the working tree, without what git ignores. */
function snapshot() {
  const folder = join(scratch, "repository");
  const paths = run(root, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard").split("\0");
  for (const path of paths.filter((path) => path !== "" && existsSync(join(root, path)))) {
    cpSync(join(root, path), join(folder, path));
  }
  run(folder, "git", "init", "--quiet", "--initial-branch=main");
  run(folder, "git", "add", ".");
  run(folder, "git", "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "--quiet", "-m", "Snapshot");
  return folder;
}

function checkInstall(name, source) {
  const folder = join(scratch, name);
  mkdirSync(folder);
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  cpSync(new URL("consumer.ts", import.meta.url), join(folder, "consumer.ts"));
  run(folder, "npm", "install", ...QUIET, source, `@types/node@${devDependencies["@types/node"]}`);
  const tsc = join(root, "node_modules/.bin/tsc");
  execFileSync(tsc, ["--strict", "--module", "nodenext", "--target", "es2022", "consumer.ts"], {
    cwd: folder,
    stdio: "inherit",
  });
  expectOutput(run(folder, process.execPath, "consumer.js"), "42 DELIVERED oncecache.v1.CacheService nodes:7 200");
  expectOutput(run(folder, join(folder, "node_modules/.bin/oncecache"), "--version"), version);
  console.log(`installed from ${name}: the entry points, their types and the binary work`);
}

try {
  const repository = snapshot();
  checkInstall("git", `git+${pathToFileURL(repository)}`);
  run(repository, "npm", "ci", "--ignore-scripts", ...QUIET);
  const [{ filename, files }] = JSON.parse(run(repository, "npm", "pack", "--json", "--loglevel=silent"));
  const strays = files.map(({ path }) => path).filter((path) => /\.(test|suite)\.|fixtures/.test(path));
  if (strays.length > 0) throw new Error(`the tarball holds tests: ${strays.join(", ")}`);
  checkInstall("tarball", join(repository, filename));
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
