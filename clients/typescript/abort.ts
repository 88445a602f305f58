interface Listener {
  readonly callbacks: Set<() => void>;
  readonly notify: () => void;
}

const waiting = new WeakMap<AbortSignal, Listener>();

function listenTo(signal: AbortSignal): Listener {
  const callbacks = new Set<() => void>();
  const notify = (): void => {
    for (const callback of callbacks) callback();
  };
  const listener = { callbacks, notify };
  waiting.set(signal, listener);
  signal.addEventListener("abort", notify);
  return listener;
}

/**
 * Calls back when a signal that has not aborted yet does, and returns a way to stop. Calls that share a signal share
 * one listener, since Node warns of a leak at the eleventh. The last to stop removes it, since Node never frees a
 * signal from `AbortSignal.any` that has one.
 */
export function onAbort(signal: AbortSignal, callback: () => void): () => void {
  const listener = waiting.get(signal) ?? listenTo(signal);
  const { callbacks } = listener;
  callbacks.add(callback);
  return () => {
    if (!callbacks.delete(callback) || callbacks.size > 0) return;
    waiting.delete(signal);
    signal.removeEventListener("abort", listener.notify);
  };
}
