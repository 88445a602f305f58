/** Lets a caller end a wait. It is an AbortSignal cut down to one listener, because every operation has one. */
export class Interrupt {
  raised = false;
  /** Set by whoever is waiting, after checking `raised`. */
  onRaise: (() => void) | undefined = undefined;

  static from(signal: AbortSignal): Interrupt {
    const interrupt = new Interrupt();
    if (signal.aborted) interrupt.raise();
    else signal.addEventListener("abort", () => interrupt.raise(), { once: true });
    return interrupt;
  }

  raise(): void {
    if (this.raised) return;
    this.raised = true;
    this.onRaise?.();
  }
}
