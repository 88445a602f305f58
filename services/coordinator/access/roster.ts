import { createHash, timingSafeEqual } from "node:crypto";
import { type Action, DEFAULT_NAMESPACE } from "./access.js";

export interface PrincipalRule {
  /** Undefined only for the anonymous principal. */
  readonly token: string | undefined;
  readonly namespace: string | undefined;
  readonly admin: boolean;
  /** Its own namespace included. */
  readonly grants: readonly { readonly namespace: string; readonly allow: readonly Action[] }[];
}

/** The part of the configuration that decides who may call, and how often. */
export interface AccessRules {
  readonly principals: ReadonlyMap<string, PrincipalRule> | undefined;
  readonly anonymous: string | undefined;
  readonly scrapeToken: string | undefined;
  readonly allowedHosts: readonly string[];
  readonly opsPerMinute: ReadonlyMap<string, number>;
}

export interface Rights {
  readonly name: string;
  readonly homeNamespace: string;
  readonly admin: boolean;
  readonly actions: ReadonlyMap<string, ReadonlySet<Action>>;
}

/** The credential of the scrape token. It has no rights. */
export const SCRAPER = "scraper";

const EVERYBODY: Rights = { name: "anonymous", homeNamespace: DEFAULT_NAMESPACE, admin: true, actions: new Map() };

function digestOf(token: string): Buffer {
  return createHash("sha256").update(token).digest();
}

function rightsOf(name: string, { namespace, admin, grants }: PrincipalRule): Rights {
  const actions = new Map<string, Set<Action>>();
  for (const grant of grants) {
    actions.set(grant.namespace, new Set([...(actions.get(grant.namespace) ?? []), ...grant.allow]));
  }
  return { name, homeNamespace: namespace ?? DEFAULT_NAMESPACE, admin, actions };
}

/**
 * One version of the principals. A credential stands for a principal together with the way it proved itself, and is
 * the same in the next roster only if both are.
 */
export class Roster {
  readonly #rights = new Map<string, Rights>();
  readonly #tokens: { digest: Buffer; credential: string }[] = [];
  /** The credential of a caller without a token, if there may be one. */
  readonly tokenless: string | undefined;
  readonly hasScrapeToken: boolean;

  constructor(
    { principals = new Map(), anonymous, scrapeToken }: AccessRules,
    readonly open: boolean,
  ) {
    this.hasScrapeToken = scrapeToken !== undefined;
    if (scrapeToken !== undefined) this.#tokens.push({ digest: digestOf(scrapeToken), credential: SCRAPER });
    if (open) {
      this.tokenless = "open";
      this.#rights.set(this.tokenless, EVERYBODY);
    }
    for (const [name, rule] of principals) {
      const rights = rightsOf(name, rule);
      if (name === anonymous) {
        this.tokenless = `anonymous ${name}`;
        this.#rights.set(this.tokenless, rights);
      }
      if (rule.token === undefined) continue;
      const digest = digestOf(rule.token);
      const credential = `${digest.toString("hex")} ${name}`;
      this.#tokens.push({ digest, credential });
      this.#rights.set(credential, rights);
    }
  }

  /** Compares digests, which have one length, and all of them, so that the time taken says nothing of any token. */
  credentialOf(token: string): string | undefined {
    const presented = digestOf(token);
    let found: string | undefined;
    for (const { digest, credential } of this.#tokens) {
      if (timingSafeEqual(digest, presented)) found = credential;
    }
    return found;
  }

  rightsOf(credential: string): Rights | undefined {
    return this.#rights.get(credential);
  }
}
