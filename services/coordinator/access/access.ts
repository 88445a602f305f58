import type { IncomingHttpHeaders } from "node:http";

export type Action = "read" | "write" | "delete";

/** Who is calling. Its answers follow the configuration as it is reloaded. */
export interface Principal {
  readonly name: string;
  /** Meant by a request that names no namespace. */
  readonly homeNamespace: string;
  readonly admin: boolean;
  /** True once the credentials it was authenticated with no longer work. */
  readonly revoked: boolean;
  may(action: Action, namespace: string): boolean;
}

/** Decides who may call, and how often. Its methods refuse by throwing a CoordinatorError. */
export interface Access {
  /** Names the caller of an HTTP/1.1 or HTTP/2 request. */
  authenticate(headers: IncomingHttpHeaders): Principal;
  /** Admits a request for metrics. */
  authenticateScrape(headers: IncomingHttpHeaders): void;
  /** Counts one operation against the namespace's rate. */
  throttle(namespace: string): void;
  /** Calls back after each reload, so that open streams can check their principal. Returns a way to stop. */
  onReload(listener: () => void): () => void;
}

export const DEFAULT_NAMESPACE = "default";
