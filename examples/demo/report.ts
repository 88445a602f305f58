/** Prints what the demo measured, and counts the claims that the measurements did not bear out. */
export class Report {
  failures = 0;

  constructor(readonly print: (line: string) => void) {}

  heading(title: string): void {
    this.print(`\n${title}`);
  }

  claim(holds: boolean, measured: string): void {
    if (!holds) this.failures++;
    this.print(`  ${holds ? "ok    " : "FAILED"} ${measured}`);
  }
}

export function formatMs(ms: number): string {
  return `${ms < 10 ? ms.toFixed(1) : Math.round(ms)} ms`;
}
