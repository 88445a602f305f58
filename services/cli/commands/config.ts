import type { Command } from "commander";
import { complain } from "../exit.js";
import { examples, printJson, printLine } from "../output.js";

async function check(file: string, flags: { insecure?: boolean; json?: boolean }): Promise<void> {
  const { checkExposure, loadConfiguration } = await import("../../coordinator/config/load.js");
  const nameOf = (key: string): string => key;
  const configuration = loadConfiguration({ config: file, insecure: flags.insecure }, nameOf);
  checkExposure(configuration, nameOf);
  const { warnings, accessRules, quotas } = configuration;
  const principals = [...(accessRules.principals?.keys() ?? [])];
  const namespaces = [...new Set([...quotas.keys(), ...accessRules.opsPerMinute.keys()])];
  if (flags.json) return printJson({ valid: true, principals, namespacesWithQuotas: namespaces, warnings });
  for (const warning of warnings) complain(`warning: ${warning}`);
  const access = principals.length > 0 ? `principals: ${principals.join(", ")}` : "no principals, so it is open";
  await printLine(`${file} is valid (${access}; quotas: ${namespaces.join(", ") || "none"})`);
}

export function register(program: Command): void {
  program
    .command("config")
    .description("Work with a coordinator's configuration file")
    .command("check")
    .description("Validate a file, and the tokens and certificates that it names, without serving")
    .argument("<file>")
    .option("--insecure", "as for serve")
    .option("--json", "print JSON, for scripts")
    .addHelpText("after", examples("oncecache config check oncecache.yaml && systemctl reload oncecache"))
    .action(check);
}
