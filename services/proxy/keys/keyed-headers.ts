import type { Route } from "../config/schema.js";
import type { Fields } from "../http/fields.js";

/**
 * Credentials, and the identities that gateways add, go by too many names to list: X-API-Key, Private-Token,
 * X-Forwarded-Email, X-Scope-OrgID. A header keyed in vain costs a hit, but one that is missed leaks an answer.
 */
const IDENTITY_WORDS = [
  ...["auth", "cookie", "key", "token", "secret", "passw", "credential", "signature", "session", "jwt", "cert"],
  ...["user", "email", "principal", "identity", "oidc", "group", "role", "scope"],
  ...["tenant", "account", "org", "customer", "consumer", "client-id", "project", "workspace"],
];
const IDENTITY = new RegExp(IDENTITY_WORDS.join("|"));
const NO_IDENTITY = ["user-agent", "sec-fetch-user", "idempotency-key"];

/** Servers build links from these, or act on them, and rarely say so in Vary. */
const STEERING = /^x-(forwarded-(host|port|prefix|proto|scheme)|(http-)?method(-override)?|(original|rewrite)-ur[il])$/;
const BODY_HEADERS = ["content-type", "content-encoding"];

/** CGI and WSGI servers read X_Team as X-Team, so whatever holds for one name holds for the other. */
function dashed(name: string): string {
  return name.replaceAll("_", "-");
}

function includes(names: readonly string[], name: string): boolean {
  return names.some((each) => dashed(each) === dashed(name));
}

function sortedWhere(fields: Fields, counts: (name: string) => boolean): [string, readonly string[]][] {
  return [...fields].filter(([name]) => counts(name)).sort(([a], [b]) => (a < b ? -1 : 1));
}

/** The request's headers that have one of these names. */
export function namedHeaders(names: readonly string[], fields: Fields): [string, readonly string[]][] {
  return sortedWhere(fields, (name) => includes(names, name));
}

/** The request's headers that belong in its key. */
export function keyedHeaders(route: Route, fields: Fields, hasBody: boolean): [string, readonly string[]][] {
  return sortedWhere(fields, (name) => {
    if (includes(route.ignoreHeaders, name)) return false;
    if (includes(route.headers, name) || (hasBody && includes(BODY_HEADERS, name))) return true;
    return STEERING.test(dashed(name)) || (IDENTITY.test(dashed(name)) && !NO_IDENTITY.includes(name));
  });
}
