/** The longest value that a coordinator can be configured to take. */
const MAX_INPUT_BYTES = 2 ** 31 - 1;

export async function readStdin(): Promise<Buffer> {
  const pieces: Buffer[] = [];
  let sizeBytes = 0;
  for await (const piece of process.stdin) {
    sizeBytes += piece.length;
    if (sizeBytes > MAX_INPUT_BYTES) throw new Error(`standard input has more than ${MAX_INPUT_BYTES} bytes`);
    pieces.push(piece);
  }
  return Buffer.concat(pieces);
}
