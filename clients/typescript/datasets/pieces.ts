import type { Chunk, Manifest } from "./api.js";

/** The part of one chunk that a range covers. */
export interface Piece {
  readonly chunk: Chunk;
  /** Within the chunk. */
  readonly start: number;
  readonly sizeBytes: number;
  /** The length of the whole range. */
  readonly rangeBytes: number;
}

/** The pieces of a range, in order, up to the end of the file. */
export function* piecesOf(path: string, manifest: Manifest, offset = 0, length = manifest.sizeBytes): Generator<Piece> {
  const { sizeBytes, chunkBytes, chunkIds } = manifest;
  const end = Math.min(sizeBytes, offset + length);
  for (let position = offset; position < end; ) {
    const index = Math.floor(position / chunkBytes);
    const chunkOffset = index * chunkBytes;
    const id = chunkIds[index] as string;
    const chunk = { path, id, offset: chunkOffset, sizeBytes: Math.min(chunkBytes, sizeBytes - chunkOffset) };
    const pieceEnd = Math.min(end, chunkOffset + chunkBytes);
    yield { chunk, start: position - chunkOffset, sizeBytes: pieceEnd - position, rangeBytes: end - offset };
    position = pieceEnd;
  }
}
