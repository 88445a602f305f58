import type { Transform } from "node:stream";
import {
  constants,
  createBrotliCompress,
  createBrotliDecompress,
  createDeflate,
  createGzip,
  createUnzip,
} from "node:zlib";
import { directivesOf } from "./cache-control.js";
import { type Fields, first, listOf } from "./fields.js";

/** In order of preference. Each stream works on the thread pool; Brotli's default quality is too slow for a reply. */
export const ENCODERS = {
  gzip: (): Transform => createGzip(),
  deflate: (): Transform => createDeflate(),
  br: (): Transform => createBrotliCompress({ params: { [constants.BROTLI_PARAM_QUALITY]: 4 } }),
};
export type Coding = keyof typeof ENCODERS;

export const DECODERS: ReadonlyMap<string, () => Transform> = new Map<string, () => Transform>([
  ["gzip", createUnzip],
  ["x-gzip", createUnzip],
  ["deflate", createUnzip],
  ["br", createBrotliDecompress],
]);

const MIN_COMPRESSED_BYTES = 1024;
const ALREADY_COMPRESSED = /^(image\/(?!svg)|audio\/|video\/|font\/woff|application\/(x-)?(g?zip|bzip2|xz|zstd)\b)/i;

function weightsOf(request: Fields): Map<string, number> {
  return new Map(
    listOf(request, "accept-encoding").map((member) => {
      const [coding = "", parameter = "q=1"] = member.split(";").map((part) => part.trim());
      return [coding, Number(parameter.replace(/^q=/, "")) || 0];
    }),
  );
}

/** Undefined: send the body as it is. */
export function chooseCoding(request: Fields, response: Fields, sizeBytes: number): Coding | undefined {
  if (sizeBytes === 0 || directivesOf(response).has("no-transform")) return undefined;
  const weights = weightsOf(request);
  const weightOf = (coding: string): number | undefined => weights.get(coding) ?? weights.get("*");
  const worthIt = sizeBytes >= MIN_COMPRESSED_BYTES && !ALREADY_COMPRESSED.test(first(response, "content-type") ?? "");
  if (!worthIt && weightOf("identity") !== 0) return undefined;

  const [best] = (Object.keys(ENCODERS) as Coding[])
    .map((coding) => ({ coding, weight: weightOf(coding) ?? 0 }))
    .sort((a, b) => b.weight - a.weight);
  return best && best.weight > 0 && best.weight >= (weightOf("identity") ?? 0) ? best.coding : undefined;
}
