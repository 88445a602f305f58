import { ErrorReason } from "../../../proto/gen/oncecache/v1/error_pb.js";
import type { Access, Action, Principal } from "../access/access.js";
import { CoordinatorError } from "../core/error.js";
import type { Limits } from "../core/limits.js";
import type { Caller } from "./caller.js";
import { requiredText } from "./checks.js";

export function denied(principal: Principal, what: string): CoordinatorError {
  return new CoordinatorError(
    ErrorReason.PERMISSION_DENIED,
    `principal ${JSON.stringify(principal.name)} may not ${what}`,
  );
}

export function requireCurrent(principal: Principal): void {
  if (principal.revoked) throw new CoordinatorError(ErrorReason.UNAUTHENTICATED, "the token was revoked");
}

/** The one way from a request's namespace field to a namespace that the caller may act in. */
export class Gate {
  constructor(
    private readonly access: Access,
    private readonly limits: Limits,
  ) {}

  resolve(caller: Caller, requested: string): string {
    return requiredText("namespace", requested || caller.namespace, this.limits.maxNamespaceBytes);
  }

  /** For what is never throttled: work that frees something, or that others are waiting for. */
  allow(caller: Caller, action: Action, requested: string): string {
    const { principal } = caller;
    requireCurrent(principal);
    const namespace = this.resolve(caller, requested);
    if (!principal.may(action, namespace))
      throw denied(principal, `${action} in namespace ${JSON.stringify(namespace)}`);
    return namespace;
  }

  /** As `allow`, and counted against the namespace's rate. */
  admit(caller: Caller, action: Action, requested: string): string {
    const namespace = this.allow(caller, action, requested);
    this.access.throttle(namespace);
    return namespace;
  }
}
