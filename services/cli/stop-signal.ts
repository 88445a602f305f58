import { complain, EXIT_ERROR } from "./exit.js";

const SHUTDOWN_DEADLINE_MS = 4500;

/** Resolves at the first SIGTERM or SIGINT. Call it before announcing that a server is ready. */
export function stopSignal(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    // The handlers stay: npm passes on a Ctrl-C that this process has already had from the terminal.
    process.on("SIGTERM", resolve).on("SIGINT", resolve);
  });
}

/** Ends the process once `close` is done, and within 5 s whatever it does. */
export async function closeAndExit(close: () => Promise<void>): Promise<never> {
  setTimeout(() => {
    complain(`still not stopped after ${SHUTDOWN_DEADLINE_MS}ms; exiting anyway`);
    process.exit(EXIT_ERROR);
  }, SHUTDOWN_DEADLINE_MS);
  await close();
  process.exit();
}
