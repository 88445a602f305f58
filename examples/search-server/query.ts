import { keyOf } from "oncecache";
import { z } from "zod";
import { type FastaRecord, parseFasta } from "./fasta.js";
import { HttpError } from "./http-error.js";

/** Everything in a request that changes its answer, and nothing else. */
export interface Query {
  readonly sequences: readonly FastaRecord[];
  readonly discoveryFraction: number;
  readonly topLabels: number;
  readonly maxMismatches: number;
}

/** Each allowed mismatch multiplies the look-ups, by about 60 and then 30. These sizes take similar times. */
const MAX_BASES_BY_MISMATCHES = [16_000_000, 3_000_000, 100_000];

// Other fields, such as `request_id`, are dropped here and so never reach the key.
const requestSchema = z.object({
  FASTA: z.string(),
  discovery_fraction: z.number().min(0).max(1).default(0.7),
  top_labels: z.int().min(1).default(100),
  max_mismatches: z.int().min(0).max(2).default(0),
});

function refusing<T>(what: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw new HttpError(400, `${what}: ${(error as Error).message}`);
  }
}

export function parseQuery(body: string): Query {
  const { data, error } = requestSchema.safeParse(refusing("the body is not JSON", () => JSON.parse(body)));
  if (!data) {
    throw new HttpError(
      400,
      error.issues.map(({ path, message }) => `${path.join(".") || "body"}: ${message}`).join("; "),
    );
  }
  const sequences = refusing("FASTA", () => parseFasta(data.FASTA.replace(/\p{Surrogate}/gu, "\uFFFD")));
  const totalBases = sequences.reduce((sum, sequence) => sum + sequence.bases.length, 0);
  const maxBases = MAX_BASES_BY_MISMATCHES[data.max_mismatches] as number;
  if (totalBases > maxBases) {
    throw new HttpError(413, `FASTA: at most ${maxBases} bases with max_mismatches ${data.max_mismatches}`);
  }
  return {
    sequences,
    discoveryFraction: data.discovery_fraction,
    topLabels: data.top_labels,
    maxMismatches: data.max_mismatches,
  };
}

export function searchKey(query: Query, indexFingerprint: string): string {
  return `search/${keyOf({ query, index: indexFingerprint })}`;
}
