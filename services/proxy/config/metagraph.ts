import { type Route, routeSchema } from "./schema.js";

// The server reads every body as JSON, whatever its Content-Type.
const everyRoute = { ignoreHeaders: ["content-type"], fingerprint: { url: "/stats" } };
const ignore = ["request_id", "verbose_output", "in_ram"];

/**
 * For the sequence search server of ratschlab/metagraph. Numbers get no default: the server takes those from its own
 * command line, so an absent one is a value of its own.
 */
export const METAGRAPH_ROUTES: readonly Route[] = [
  routeSchema.parse({
    ...everyRoute,
    match: "POST /search",
    json: {
      ignore,
      defaults: { align: false },
      sets: ["graphs"],
      firstTrue: ["query_coords", "query_counts", "with_signature", "abundance_sum"],
    },
  }),
  routeSchema.parse({ ...everyRoute, match: "POST /align", json: { ignore } }),
];
