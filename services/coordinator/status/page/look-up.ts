import { STATE_TONES } from "./contents-cards.js";
import { ask, Refused } from "./coordinator.js";
import { byId, type Child, code, dot, fill, html, note } from "./dom.js";
import { formatBytes, formatCount, formatDuration, plural } from "./format.js";

/** EntryInfo in protobuf's JSON form: a zero is left out, and a duration is seconds followed by "s". */
interface EntryJson {
  key: string;
  state: string;
  sizeBytes?: number;
  tags?: string[];
  subject?: string;
  fingerprint?: string;
  ttl?: string;
  protection?: string;
  age?: string;
  pins?: number;
  computing?: boolean;
  waiters?: number;
}

const duration = (json = "0s"): string => formatDuration(Number.parseFloat(json) * 1000);

function describe(entry: EntryJson): Child {
  const state = entry.state.replace("STATE_", "").toLowerCase() as keyof typeof STATE_TONES;
  const facts: Record<string, Child | undefined> = {
    Key: code(entry.key),
    State: dot(STATE_TONES[state], state),
    Size: formatBytes(entry.sizeBytes ?? 0),
    Age: duration(entry.age),
    Expires: entry.ttl === undefined ? "never" : `in ${duration(entry.ttl)}`,
    Protection: entry.protection && `${duration(entry.protection)} left`,
    Tags: entry.tags && html("span", "legend", ...entry.tags.map(code)),
    Subject: entry.subject && code(entry.subject),
    Fingerprint: entry.fingerprint && code(entry.fingerprint),
    Pins: formatCount(entry.pins ?? 0),
    Computing: entry.computing ? `yes, with ${plural(entry.waiters ?? 0, "waiter")}` : "no",
  };
  const rows = Object.entries(facts).flatMap(([name, fact]) =>
    fact ? [html("dt", "", name), html("dd", "", fact)] : [],
  );
  return html("dl", "", ...rows);
}

async function inspect(namespace: string, key: string): Promise<Child> {
  try {
    const { entry } = await ask<{ entry?: EntryJson }>("oncecache.v1.CacheService/Inspect", { namespace, key });
    if (entry) return describe(entry);
    return html(
      "p",
      "",
      "No entry under ",
      code(key),
      ". It was never stored, or has expired, been evicted or been invalidated.",
    );
  } catch (error) {
    return html(
      "p",
      "notice",
      error instanceof Refused ? error.message : "The coordinator does not answer. Try again.",
    );
  }
}

let latest = 0;

/** Forgets the last answer, and any that is on its way. */
export function resetLookUp(): void {
  latest++;
  byId<HTMLFormElement>("look-up").reset();
  fill("entry", note("Shows an entry's state, never its value, and does not count as a use."));
}

export function startLookUp(): void {
  resetLookUp();
  byId("look-up").addEventListener("submit", async (event) => {
    event.preventDefault();
    const turn = ++latest;
    const namespace = byId<HTMLInputElement>("look-up-namespace");
    const answer = await inspect(namespace.value || namespace.placeholder, byId<HTMLInputElement>("look-up-key").value);
    if (turn === latest) fill("entry", answer);
  });
}
