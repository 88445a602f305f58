import { constants } from "node:buffer";
import { visitAll } from "../../../proto/contract/turns.js";
import { CacheError } from "../error.js";
import type { Manifest } from "./api.js";
import { type Piece, piecesOf } from "./pieces.js";
import { unlessAborted } from "./retry.js";
import { changedError, hasCode } from "./source.js";
import type { Tiers } from "./tiers.js";

const PARALLEL_CHUNKS = 8;
const READ_AHEAD_CHUNKS = 4;
const ATTEMPTS = 3;

export interface Range {
  readonly path: string;
  readonly offset: number;
  readonly length: number;
  readonly signal: AbortSignal | undefined;
}

/** Asked for again at every chunk, so that a long read does not outlive a wipe or a close. */
type CurrentTiers = () => Promise<Tiers>;

/** Decides whether a failed read starts over from a new manifest, and throws if not. */
async function prepareRetry(
  current: CurrentTiers,
  path: string,
  manifest: Manifest,
  error: unknown,
  mayRetry: boolean,
): Promise<void> {
  if (!hasCode(error, "CHANGED") && !hasCode(error, "NOT_FOUND")) throw error;
  const tiers = await current();
  tiers.manifests.forget(path);
  if (tiers.holdings?.snapshotOver(path)?.files.get(path) === manifest) {
    const message = `a staged chunk of ${JSON.stringify(path)} was lost, and the source no longer has it`;
    throw new CacheError("CHANGED", message, { cause: error });
  }
  if (!mayRetry) throw hasCode(error, "CHANGED") ? error : changedError(path);
}

/** Every chunk is checked against one manifest, so the result is never a mix of two versions. */
export async function readRange(current: CurrentTiers, { path, offset, length, signal }: Range): Promise<Buffer> {
  for (let attempt = 1; ; attempt++) {
    const manifest = await (await current()).manifestOf(path);
    const sizeBytes = Math.max(0, Math.min(length, manifest.sizeBytes - offset));
    if (sizeBytes > constants.MAX_LENGTH) {
      throw new CacheError("LIMIT_EXCEEDED", `${sizeBytes} bytes do not fit in a buffer: use createReadStream`);
    }
    const result = Buffer.allocUnsafeSlow(sizeBytes);
    const width = Math.min(PARALLEL_CHUNKS, Math.ceil(sizeBytes / manifest.chunkBytes) + 1);
    try {
      await visitAll(piecesOf(path, manifest, offset, sizeBytes), width, async (piece) => {
        signal?.throwIfAborted();
        const at = piece.chunk.offset + piece.start - offset;
        await (await current()).read(piece, result.subarray(at, at + piece.sizeBytes), signal);
      });
      return result;
    } catch (error) {
      result.fill(0);
      await prepareRetry(current, path, manifest, error, attempt < ATTEMPTS);
    }
  }
}

async function readPiece(current: CurrentTiers, piece: Piece, signal: AbortSignal | undefined): Promise<Buffer> {
  const data = Buffer.allocUnsafeSlow(piece.sizeBytes);
  await (await current()).read(piece, data, signal);
  return data;
}

async function* readingAhead(
  current: CurrentTiers,
  pieces: Iterable<Piece>,
  signal: AbortSignal | undefined,
): AsyncGenerator<Buffer> {
  const ahead: Promise<Buffer>[] = [];
  // A stream reports its abort only once this generator can be ended, so it must not sit out a silent source.
  const next = async (): Promise<Buffer> => {
    const data = await unlessAborted(ahead[0] as Promise<Buffer>, signal);
    ahead.shift();
    return data;
  };
  try {
    for (const piece of pieces) {
      const reading = readPiece(current, piece, signal);
      // Its failure is met when its turn comes, or never if the reader leaves first.
      reading.catch(() => {});
      if (ahead.push(reading) > READ_AHEAD_CHUNKS) yield await next();
    }
    while (ahead.length > 0) yield await next();
  } finally {
    for (const unread of ahead) unread.then((data) => data.fill(0)).catch(() => {});
  }
}

/** It can start over only until its first byte has gone out. */
export async function* streamRange(current: CurrentTiers, range: Range): AsyncGenerator<Buffer> {
  const { path, offset, length, signal } = range;
  for (let attempt = 1; ; attempt++) {
    const manifest = await unlessAborted(
      current().then((tiers) => tiers.manifestOf(path)),
      signal,
    );
    let started = false;
    try {
      for await (const data of readingAhead(current, piecesOf(path, manifest, offset, length), signal)) {
        started = true;
        yield data;
      }
      return;
    } catch (error) {
      await prepareRetry(current, path, manifest, error, !started && attempt < ATTEMPTS);
    }
  }
}
