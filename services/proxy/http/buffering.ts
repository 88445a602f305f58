import { finished, type Readable } from "node:stream";

/** Bounds the bodies that all requests together hold in memory. */
export class BufferBudget {
  usedBytes = 0;

  constructor(readonly maxBytes: number) {}
}

/** One request's part of the budget. */
export class Buffers {
  #heldBytes = 0;

  constructor(readonly budget: BufferBudget) {}

  /**
   * Reads a whole body. One that is over `maxBytes` or the budget gives undefined, and what was read is put back, so
   * that it can still be streamed. Rejects if the body is cut short.
   */
  read(body: Readable, maxBytes: number): Promise<Buffer | undefined> {
    return new Promise((resolve, reject) => {
      const chunks: Buffer[] = [];
      let sizeBytes = 0;
      const onData = (chunk: Buffer): void => {
        chunks.push(chunk);
        sizeBytes += chunk.length;
        this.#heldBytes += chunk.length;
        this.budget.usedBytes += chunk.length;
        if (sizeBytes <= maxBytes && this.budget.usedBytes <= this.budget.maxBytes) return;
        body.pause().off("data", onData);
        for (const taken of chunks.splice(0).reverse()) body.unshift(taken);
        resolve(undefined);
      };
      // This listener stays, so that a body that breaks before it is streamed raises no unhandled error.
      finished(body, (error) => (error ? reject(error) : resolve(Buffer.concat(chunks.splice(0)))));
      body.on("data", onData);
    });
  }

  release(): void {
    this.budget.usedBytes -= this.#heldBytes;
    this.#heldBytes = 0;
  }
}
