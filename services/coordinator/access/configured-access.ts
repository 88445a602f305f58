import type { IncomingHttpHeaders } from "node:http";
import type { Clock } from "../../../proto/contract/clock.js";
import { ErrorReason } from "../../../proto/gen/oncecache/v1/error_pb.js";
import { CoordinatorError } from "../core/error.js";
import type { Access, Action, Principal } from "./access.js";
import { type Exposure, guardAgainstPages } from "./browser-guard.js";
import { RateLimits } from "./rate-limits.js";
import { type AccessRules, type Rights, Roster, SCRAPER } from "./roster.js";

function unauthenticated(message: string): CoordinatorError {
  return new CoordinatorError(ErrorReason.UNAUTHENTICATED, message, { field: "authorization" });
}

function denied(message: string): CoordinatorError {
  return new CoordinatorError(ErrorReason.PERMISSION_DENIED, message);
}

function bearerToken(authorization: string | undefined): string | undefined {
  return /^bearer +(\S+) *$/i.exec(authorization ?? "")?.[1];
}

/** Looks its rights up at each question, so that a reload reaches calls and streams that are already open. */
class LivePrincipal implements Principal {
  readonly name: string;
  /** Fixed, so that a reload never moves a caller's entries from under it. */
  readonly homeNamespace: string;
  readonly #rights: () => Rights | undefined;

  constructor(rights: () => Rights | undefined) {
    this.#rights = rights;
    ({ name: this.name, homeNamespace: this.homeNamespace } = rights() as Rights);
  }

  get admin(): boolean {
    return this.#rights()?.admin ?? false;
  }

  get revoked(): boolean {
    return this.#rights() === undefined;
  }

  may(action: Action, namespace: string): boolean {
    const rights = this.#rights();
    return rights !== undefined && (rights.admin || rights.actions.get(namespace)?.has(action) === true);
  }
}

/** Access as the configuration describes it. */
export class ConfiguredAccess implements Access {
  readonly #exposure: Exposure;
  readonly #rates: RateLimits;
  readonly #listeners = new Set<() => void>();
  #roster: Roster;
  #allowedHosts: readonly string[];

  constructor(rules: AccessRules, exposure: Exposure, clock: Pick<Clock, "now">) {
    this.#exposure = exposure;
    this.#roster = new Roster(rules, !rules.principals?.size);
    this.#allowedHosts = rules.allowedHosts;
    this.#rates = new RateLimits(clock);
    this.#rates.configure(rules.opsPerMinute);
  }

  /** True while there have never been principals. */
  get open(): boolean {
    return this.#roster.open;
  }

  /** Removing the last principal locks everybody out: it never lets everybody in. */
  reload(rules: AccessRules): void {
    this.#roster = new Roster(rules, this.open && !rules.principals?.size);
    this.#allowedHosts = rules.allowedHosts;
    this.#rates.configure(rules.opsPerMinute);
    for (const listener of [...this.#listeners]) listener();
  }

  authenticate(headers: IncomingHttpHeaders): Principal {
    const credential = this.#credentialOf(headers);
    if (credential === SCRAPER) throw denied("the scrape token reads /metrics and nothing else");
    return new LivePrincipal(() => this.#roster.rightsOf(credential));
  }

  authenticateScrape(headers: IncomingHttpHeaders): void {
    const token = bearerToken(headers.authorization);
    if (token !== undefined && this.#roster.credentialOf(token) === SCRAPER) return;
    if (this.open && this.#roster.hasScrapeToken) throw unauthenticated("metrics need the scrape token");
    // Metrics name every namespace.
    if (!this.authenticate(headers).admin) throw denied("metrics need the scrape token or an admin's");
  }

  throttle(namespace: string): void {
    this.#rates.take(namespace);
  }

  onReload(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  #credentialOf(headers: IncomingHttpHeaders): string {
    const { tokenless } = this.#roster;
    // An open coordinator ignores tokens, so that clients can be given theirs before it starts to ask.
    if (this.open || headers.authorization === undefined) {
      if (tokenless === undefined) throw unauthenticated("a token is required: send Authorization: Bearer TOKEN");
      guardAgainstPages(headers, this.#exposure, this.#allowedHosts);
      return tokenless;
    }
    const token = bearerToken(headers.authorization);
    if (token === undefined) throw unauthenticated("the Authorization header must have the form Bearer TOKEN");
    const credential = this.#roster.credentialOf(token);
    if (credential === undefined) throw unauthenticated("the token is unknown or revoked");
    return credential;
  }
}
