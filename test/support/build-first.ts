import { execFileSync } from "node:child_process";

/** Child processes run the built code, so it has to match the source under test. */
export default function buildFirst() {
  execFileSync(process.execPath, ["scripts/build.mjs"], { stdio: "inherit" });
}
