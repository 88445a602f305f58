import { isDeepStrictEqual } from "node:util";
import type { Logger } from "pino";
import { systemClock } from "../../../proto/contract/clock.js";
import { ConfiguredAccess } from "../access/configured-access.js";
import { launch } from "../launch.js";
import { isLoopback } from "./address.js";
import { checkExposure, loadConfiguration, type NameOf } from "./load.js";
import { createLogger } from "./logger.js";
import type { Coordinator, CoordinatorOptions, LogLevel } from "./options.js";
import { ConfigError } from "./problems.js";

/** What differs between the library and the command. */
export interface Caller {
  readonly defaultLogLevel: LogLevel;
  readonly nameOf: NameOf;
}

export async function start(
  options: CoordinatorOptions,
  { defaultLogLevel, nameOf }: Caller,
): Promise<{ coordinator: Coordinator; logger: Logger }> {
  const first = loadConfiguration(options, nameOf);
  checkExposure(first, nameOf);
  const logger = createLogger(first.logLevel ?? defaultLogLevel);
  const exposure = { loopback: isLoopback(first.fixed.host), tls: first.fixed.tls !== undefined };
  const access = new ConfiguredAccess(first.accessRules, exposure, systemClock);
  let { datasets } = first;
  const running = await launch({ ...first.fixed, quotas: first.quotas, datasets: () => datasets, access, logger });
  for (const warning of first.warnings) logger.warn(warning);

  async function reload(): Promise<void> {
    const next = loadConfiguration(options, nameOf);
    // A file caught half written looks like this too.
    if (!access.open && next.accessRules.principals === undefined) {
      throw new ConfigError(`${options.config}: principals is missing, and only a restart may open a coordinator`);
    }
    running.setQuotas(next.quotas);
    datasets = next.datasets;
    access.reload(next.accessRules);
    logger.info({ principals: next.accessRules.principals?.size ?? 0 }, "reloaded principals and quotas");
    if (!isDeepStrictEqual([next.fixed, next.logLevel], [first.fixed, first.logLevel])) {
      logger.warn("other settings changed too; they take effect at the next start");
    }
    for (const warning of next.warnings) logger.warn(warning);
  }

  return { coordinator: { url: running.url, reload, close: () => running.close() }, logger };
}
