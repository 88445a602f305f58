// Polls for reports, and decides which of the page's states is shown.
import type { Report } from "../report.js";
import { showBoard } from "./board.js";
import { ask, hasToken, Refused, setToken } from "./coordinator.js";
import { byId, type Child, code, dot, fill, html, type Tone } from "./dom.js";
import { resetLookUp, startLookUp } from "./look-up.js";

const POLL_MS = 2000;

const namespace = byId<HTMLSelectElement>("namespace");
const tokenField = byId<HTMLInputElement>("token");
let paused = false;
let timer: number | undefined;
/** Counts requests, so that an answer for an earlier token or namespace is dropped. */
let latest = 0;
let lastReportAt: Date | undefined;

function showState(tone: Tone, label: string, ...problem: Child[]): void {
  fill("connection", dot(tone, label));
  fill("problem", ...problem);
  byId("problem").hidden = problem.length === 0;
}

function showView(view: "board" | "sign-in"): void {
  byId("sign-in").hidden = view !== "sign-in";
  for (const id of ["board", "namespace", "pause", "account"]) byId(id).hidden = view !== "board";
}

function showReport(report: Report): void {
  lastReportAt = new Date();
  showView("board");
  showBoard(report);
  byId("board").classList.remove("stale");
  byId("account").hidden = !hasToken() && report.principal.admin;
  fill("account", hasToken() ? "Sign out" : "Sign in");
  if (report.contents === undefined) {
    const advice = "Clients compute for themselves meanwhile. Check Redis, and the coordinator's log.";
    showState("red", "Engine unavailable", html("strong", "", "The coordinator cannot reach its engine. "), advice);
  } else {
    showState(paused ? "amber" : "green", paused ? "Paused" : "Live");
  }
}

function showDisconnected(error: unknown): void {
  byId("board").classList.add("stale");
  const cause = error instanceof Refused ? `cannot be reached (${error.message})` : "does not answer";
  const since = lastReportAt ? ` The figures below are from ${lastReportAt.toLocaleTimeString()}.` : "";
  const advice = ["Check it with ", code("oncecache health"), ", or start it with ", code("oncecache serve"), "."];
  const headline = html("strong", "", `The coordinator ${cause}. `);
  showState("red", "Disconnected", headline, ...advice, ` This page keeps trying.${since}`);
}

/** Nothing that the last token could see stays on the page. */
function showSignIn(...problem: Child[]): void {
  stopPolling();
  setToken("");
  paused = false;
  lastReportAt = undefined;
  fill("pause", "Pause");
  for (const drawn of document.querySelectorAll(".figure, .card > div, #about, #namespace, pre"))
    drawn.replaceChildren();
  byId<HTMLInputElement>("look-up-namespace").placeholder = "";
  resetLookUp();
  showView("sign-in");
  showState("amber", "Signed out", ...problem);
  tokenField.focus();
}

function stopPolling(): void {
  clearTimeout(timer);
  latest++;
}

async function refresh(): Promise<void> {
  stopPolling();
  const turn = latest;
  try {
    const report = await ask<Report>(`status/data?namespace=${encodeURIComponent(namespace.value)}`);
    if (turn !== latest) return;
    showReport(report);
  } catch (error) {
    if (turn !== latest) return;
    if (error instanceof Refused && error.status === 401 && !hasToken()) return showSignIn();
    // Asking again would only fill the coordinator's count of refusals.
    if (error instanceof Refused && [401, 403].includes(error.status)) return showSignIn(`Refused: ${error.message}.`);
    showDisconnected(error);
  }
  const failing = !byId("problem").hidden;
  if ((!paused || failing) && !document.hidden) timer = setTimeout(refresh, POLL_MS);
}

byId("sign-in").addEventListener("submit", async (event) => {
  event.preventDefault();
  const token = tokenField.value.trim();
  tokenField.value = "";
  if (!/^[!-~]+$/.test(token)) return showSignIn("A token has no spaces, and no characters outside ASCII.");
  setToken(token);
  await refresh();
  namespace.focus();
});

byId("account").addEventListener("click", () => showSignIn());

byId("pause").addEventListener("click", () => {
  paused = !paused;
  fill("pause", paused ? "Resume" : "Pause");
  if (!paused) return void refresh();
  if (!byId("problem").hidden) return;
  stopPolling();
  showState("amber", "Paused");
});

namespace.addEventListener("change", refresh);

document.addEventListener("visibilitychange", () => {
  if (!document.hidden && !paused && byId("sign-in").hidden) void refresh();
});

startLookUp();
void refresh();
