import type { Report } from "../report.js";
import { showContents } from "./contents-cards.js";
import { hasToken } from "./coordinator.js";
import { byId, fill } from "./dom.js";
import { formatDuration } from "./format.js";
import { readsOf, showTraffic } from "./traffic-cards.js";

/** Replacing the options would close the list under somebody who has it open. */
function offerNamespaces(select: HTMLSelectElement, namespaces: readonly string[]): void {
  const chosen = select.value;
  const wanted = [...new Set(["", ...namespaces, chosen])];
  if (wanted.length === select.length && wanted.every((name, at) => select.options[at]?.value === name)) return;
  select.replaceChildren(...wanted.map((name) => new Option(name || "All namespaces", name, false, name === chosen)));
}

function isEmpty({ total, contents }: Report): boolean {
  if (contents === undefined || readsOf(total) + contents.leases > 0) return false;
  return Object.values(contents.memory).every(({ entries }) => entries === 0);
}

const shellWord = (word: string): string => (/^[\w:/.-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

function firstCommand(namespace: string): string {
  const token = hasToken() ? "ONCECACHE_TOKEN=… " : "";
  const flags = `--url ${shellWord(location.origin)}${namespace && ` -n ${shellWord(namespace)}`}`;
  return `${token}oncecache run ${flags} -- sleep 2`;
}

export function showBoard(report: Report): void {
  const { version, engine, uptimeMs, principal } = report;
  const about = [version, `${engine} engine`, `up ${formatDuration(Math.round(uptimeMs / 1000) * 1000)}`];
  if (hasToken() || !principal.admin) about.push(`as ${principal.name}`);
  if (engine === "redis") about.push("the charts show this coordinator only");
  fill("about", about.join(" · "));

  const select = byId<HTMLSelectElement>("namespace");
  offerNamespaces(select, report.namespaces);
  const { namespaces } = report;
  const usual = namespaces.includes(principal.homeNamespace) ? undefined : namespaces[0];
  byId<HTMLInputElement>("look-up-namespace").placeholder = select.value || (usual ?? principal.homeNamespace);

  byId("empty").hidden = !isEmpty(report);
  fill("first-command", firstCommand(select.value));
  showTraffic(report);
  showContents(report);
}
