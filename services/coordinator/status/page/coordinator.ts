// Calls to the coordinator that served the page. Paths are relative, so that it also works under a proxy's prefix.
const TOKEN_KEY = "oncecache.token";
const TIMEOUT_MS = 8000;

/** The coordinator, or something in front of it, answered with an error. */
export class Refused extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** A browser that blocks site data throws at any use of its storage. The token then lasts until a reload. */
function inStorage<Result>(use: (storage: Storage) => Result): Result | undefined {
  try {
    return use(sessionStorage);
  } catch {
    return undefined;
  }
}

let token = inStorage((storage) => storage.getItem(TOKEN_KEY)) ?? "";

export const hasToken = (): boolean => token !== "";

/** The empty token is none. */
export function setToken(value: string): void {
  token = value;
  inStorage((storage) => (value === "" ? storage.removeItem(TOKEN_KEY) : storage.setItem(TOKEN_KEY, value)));
}

/** A GET, or with a body a POST. */
export async function ask<Answer>(path: string, body?: object): Promise<Answer> {
  const response = await fetch(path, {
    method: body ? "POST" : "GET",
    headers: {
      ...(body && { "content-type": "application/json" }),
      ...(token && { authorization: `Bearer ${token}` }),
    },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (response.ok) return response.json();
  const { error, message = error ?? `HTTP ${response.status}` } = await response.json().catch(() => ({}));
  throw new Refused(response.status, String(message));
}
