import type { Access } from "../access/access.js";
import { type CoordinatorError, overloaded, shuttingDown } from "../core/error.js";

export interface OpenStream {
  /** Throws if the stream's principal may no longer have it. */
  checkAccess(): void;
  /** Resolves when the stream's leases and pins have been given up. */
  end(error: CoordinatorError): Promise<void>;
}

/** The open Exchange and Watch streams, so that a reload or a shutdown reaches them. */
export class Streams {
  readonly #open = new Set<OpenStream>();
  readonly #beforeClose = new Set<() => void>();
  readonly #stopListening: () => void;
  #closed = false;

  constructor(
    access: Access,
    private readonly maxStreams: number,
  ) {
    this.#stopListening = access.onReload(() => {
      for (const stream of this.#open) {
        try {
          stream.checkAccess();
        } catch (error) {
          void stream.end(error as CoordinatorError);
        }
      }
    });
  }

  get size(): number {
    return this.#open.size;
  }

  get closed(): boolean {
    return this.#closed;
  }

  /** Calls back at shutdown, before any stream's leases pass on. Returns a way to stop listening. */
  beforeClose(callback: () => void): () => void {
    if (this.#closed) throw shuttingDown();
    this.#beforeClose.add(callback);
    return () => this.#beforeClose.delete(callback);
  }

  add(stream: OpenStream): void {
    if (this.#closed) throw shuttingDown();
    if (this.#open.size >= this.maxStreams) throw overloaded("maxStreams", this.maxStreams);
    this.#open.add(stream);
  }

  delete(stream: OpenStream): void {
    this.#open.delete(stream);
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#stopListening();
    for (const callback of this.#beforeClose) callback();
    await Promise.all(Array.from(this.#open, (stream) => stream.end(shuttingDown())));
  }
}
