import { execSync } from "node:child_process";
import { existsSync } from "node:fs";

export function installPeers() {
  const cwd = new URL("../peers/", import.meta.url);
  if (existsSync(new URL("node_modules", cwd))) return;
  execSync("npm ci --ignore-scripts --no-audit --no-fund", { cwd, stdio: ["ignore", 2, 2] });
}
