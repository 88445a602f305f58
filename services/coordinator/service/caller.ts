import type { Principal } from "../access/access.js";
import type { Owner } from "../core/commands.js";

/** Who is asking, and over what. */
export interface Caller {
  readonly principal: Principal;
  /** Meant by a request that names no namespace. */
  readonly namespace: string;
  /** The Exchange stream; undefined for a unary call or an HTTP request. */
  readonly owner: Owner | undefined;
}

export function unaryCaller(principal: Principal): Caller {
  return { principal, namespace: principal.homeNamespace, owner: undefined };
}
