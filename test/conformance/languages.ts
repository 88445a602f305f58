import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { root } from "../support/processes.js";

const adapters = `${root}test/conformance/adapters`;

/** For each language: prepares its adapter, and returns the command that starts it. */
const PREPARE = {
  typescript: () => [process.execPath, `${adapters}/adapter.mjs`],
  python() {
    const python = `${root}clients/python/.venv/bin/python`;
    if (!existsSync(python)) throw new Error("the Python scenarios need `clients/python/dev.sh setup`");
    return [python, `${adapters}/adapter.py`];
  },
  go() {
    // One file for each worker, so that none overwrites a binary that another is running.
    const binary = `${root}.tools/go-adapter-${process.env.VITEST_POOL_ID}`;
    execFileSync("go", ["build", "-o", binary, "."], { cwd: `${adapters}/go` });
    return [binary];
  },
};

export const allLanguages = Object.keys(PREPARE);
export const languages = (process.env.ONCECACHE_LANGUAGES || "typescript").split(",").map((name) => name.trim());

const unknown = languages.find((language) => !allLanguages.includes(language));
if (unknown !== undefined) {
  throw new Error(`ONCECACHE_LANGUAGES names "${unknown}", which is none of ${allLanguages.join(", ")}`);
}

// Prepared on import, so that a missing toolchain fails at once and a slow compiler counts against no test's time.
export const commands = Object.fromEntries(languages.map((language) => [language, PREPARE[language]()]));
