import { VERSION } from "../../../proto/contract/version.js";
import type { Principal } from "../access/access.js";
import type { NamespaceUsage } from "../core/commands.js";
import { CoordinatorError } from "../core/error.js";
import type { ServiceContext } from "../service/context.js";
import { requireCurrent } from "../service/gate.js";
import { type History, MAX_STEPS, STEP_MS } from "./history.js";
import type { Contents, Report } from "./report.js";
import { busiest, type Finding, MAX_ROWS, Survey } from "./survey.js";

function contentsOf(findings: readonly Finding[], nowMs: number): Contents {
  const total = (read: (usage: NamespaceUsage) => number): number =>
    findings.reduce((sum, { usage }) => sum + read(usage), 0);
  const tally = (state: keyof Contents["memory"]): { entries: number; sizeBytes: number } => ({
    entries: total((usage) => usage[state].entries),
    sizeBytes: total((usage) => usage[state].sizeBytes),
  });
  return {
    memory: { delivered: tally("delivered"), protected: tally("protected"), pending: tally("pending") },
    leases: total((usage) => usage.leases),
    waiters: total((usage) => usage.waiters),
    computations: busiest(findings.flatMap(({ computations }) => computations)),
    mirrors: total((usage) => usage.mirrors),
    mirrorGroups: findings
      .map(({ usage, name }) => ({ namespace: name, mirrors: usage.mirrors, lagEvents: usage.mirrorLagEvents }))
      .filter(({ mirrors }) => mirrors > 0)
      .sort((a, b) => b.lagEvents - a.lagEvents || b.mirrors - a.mirrors)
      .slice(0, MAX_ROWS),
    // Logs have no order between them, so those found together take turns and a busy one hides no other.
    events: findings
      .flatMap(({ events }) => events.map((event, rank) => ({ ...event, rank })))
      .sort((a, b) => b.seenAtMs - a.seenAtMs || a.rank - b.rank)
      .slice(0, MAX_ROWS)
      .map(({ seenAtMs, dated, rank: _, ...event }) => (dated ? { ...event, ageMs: nowMs - seenAtMs } : event)),
  };
}

/** Cuts what the coordinator knows down to what one caller may see. */
export class Reporter {
  readonly #survey: Survey;

  constructor(
    private readonly context: ServiceContext,
    private readonly history: History,
  ) {
    this.#survey = new Survey(context.engine, context.clock);
  }

  /** `only` narrows the report to one namespace. */
  async report(principal: Principal, only: string | undefined): Promise<Report> {
    const { engine, activity, clock, rules, startedAtMs } = this.context;
    const findings = await this.#findings();
    requireCurrent(principal);
    // The counters under the empty name mix namespaces, so only an admin's totals include them.
    const readable = (namespace: string): boolean => principal.may("read", namespace);
    const shows = (namespace: string): boolean => readable(namespace) && (only === undefined || namespace === only);
    const names = new Set([...activity.namespaces.keys(), ...(findings ?? []).map(({ usage }) => usage.namespace)]);
    const shownFindings = findings?.filter(({ usage }) => shows(usage.namespace));
    return {
      version: VERSION,
      engine: engine.name,
      uptimeMs: clock.now() - startedAtMs,
      budgetBytes: rules.budgetBytes,
      stalenessBoundMs: rules.stalenessBoundMs,
      principal: { name: principal.name, admin: principal.admin, homeNamespace: principal.homeNamespace },
      namespaces: [...names].filter((name) => name !== "" && readable(name)).sort(),
      total: this.history.total(shows),
      stepMs: STEP_MS,
      maxSteps: MAX_STEPS,
      steps: this.history.steps(shows),
      contents: shownFindings && contentsOf(shownFindings, clock.now()),
    };
  }

  /** The report that tells of a lost engine must not fail with it. */
  async #findings(): Promise<readonly Finding[] | undefined> {
    try {
      return this.context.engine.ready ? await this.#survey.findings() : undefined;
    } catch (error) {
      if (error instanceof CoordinatorError) return undefined;
      throw error;
    }
  }
}
