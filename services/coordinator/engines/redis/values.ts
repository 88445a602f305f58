import type { Sender } from "./courier.js";
import type { Blobs, Store } from "./store.js";
import type { OfferedValue, Operation, StoredValue } from "./wire.js";

/** A longer value travels in pieces of this size, so that no command keeps Redis busy for long. */
export const PIECE_BYTES = 256 * 1024;
/** Pieces of one value under way at once: one batch's worth, which is all that a small call can queue behind. */
const WINDOW_PIECES = 4;

async function forEachPiece(pieces: number, move: (piece: number) => Promise<void>): Promise<void> {
  for (let first = 0; first < pieces; first += WINDOW_PIECES) {
    await Promise.all(Array.from({ length: Math.min(WINDOW_PIECES, pieces - first) }, (_, i) => move(first + i)));
  }
}

/** Moves values to and from Redis. */
export class Values {
  /** By name. A name is never used for other bytes, so callers can share a download. */
  readonly #downloads = new Map<string, Promise<Buffer | undefined>>();

  constructor(private readonly sender: Sender) {}

  /** Runs an operation that takes a `value`. */
  async write<Answer>(store: Store, operation: Operation, bytes: Uint8Array): Promise<Answer> {
    const value: StoredValue = { name: this.sender.newName(), sizeBytes: bytes.length };
    if (bytes.length <= PIECE_BYTES) return store.run({ ...operation, value }, bytes);
    value.pieces = Math.ceil(bytes.length / PIECE_BYTES);
    await forEachPiece(value.pieces, (piece) =>
      store.run({ op: "writePiece", value, piece }, bytes.subarray(piece * PIECE_BYTES, (piece + 1) * PIECE_BYTES)),
    );
    return store.run({ ...operation, value });
  }

  /** Undefined if the value vanished on the way. */
  read(store: Store, value: OfferedValue, blobs: Blobs): Buffer | undefined | Promise<Buffer | undefined> {
    if ("blob" in value) return blobs[value.blob] ?? undefined;
    let download = this.#downloads.get(value.name);
    if (download === undefined) {
      download = this.#download(store, value).finally(() => this.#downloads.delete(value.name));
      this.#downloads.set(value.name, download);
    }
    return download;
  }

  async #download(store: Store, value: Required<StoredValue>): Promise<Buffer | undefined> {
    const bytes = Buffer.allocUnsafeSlow(value.sizeBytes);
    let receivedBytes = 0;
    await forEachPiece(value.pieces, async (piece) => {
      const [{ blob }, blobs] = await store.read<{ blob?: number }>({ op: "readPiece", value, piece });
      if (blob !== undefined) receivedBytes += blobs[blob]?.copy(bytes, piece * PIECE_BYTES) ?? 0;
    });
    return receivedBytes === value.sizeBytes ? bytes : undefined;
  }
}
