const waiting = new WeakMap<AbortSignal, Set<() => void>>();

function callbacksOf(signal: AbortSignal): Set<() => void> {
  const callbacks = new Set<() => void>();
  waiting.set(signal, callbacks);
  signal.addEventListener("abort", () => {
    for (const callback of callbacks) callback();
  });
  return callbacks;
}

/**
 * Calls back when a signal that has not aborted yet does, and returns a way to stop. Calls that share a signal share
 * one listener, since Node warns of a leak at the eleventh.
 */
export function onAbort(signal: AbortSignal, callback: () => void): () => void {
  const callbacks = waiting.get(signal) ?? callbacksOf(signal);
  callbacks.add(callback);
  return () => void callbacks.delete(callback);
}
