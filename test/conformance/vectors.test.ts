import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { root } from "../support/processes.js";
import { Adapter } from "./adapter.js";
import { allLanguages, languages } from "./languages.js";

const vectors = JSON.parse(readFileSync(`${root}test/vectors/keys.json`, "utf8"));

const leftOut = allLanguages.filter((language) => !languages.includes(language));
if (leftOut.length > 0) {
  const suites = `the conformance scenarios and client tests for ${leftOut.join(" and ")}`;
  // Written directly, because some reporters hide the console output of tests that pass.
  process.stderr.write(`left out: ${suites}; \`npm run test:all\` runs them\n`);
}

describe.each(languages)("%s", (language) => {
  test("gives the vectors' keys and fingerprints, and refuses what they refuse", async () => {
    const adapter = new Adapter(language);
    expect(vectors.keyOf.length * vectors.fingerprintOf.length * vectors.refused.length).toBeGreaterThan(0);
    for (const { name, json, key } of vectors.keyOf) {
      expect(await adapter.call("keyOf", { json }), name).toEqual({ key });
    }
    for (const { name, json, fingerprint } of vectors.fingerprintOf) {
      expect(await adapter.call("fingerprintOf", { json }), name).toEqual({ fingerprint });
    }
    const refusal = { reason: expect.stringMatching(/^(INVALID_ARGUMENT|LIMIT_EXCEEDED)$/) };
    for (const { name, json } of vectors.refused) {
      await expect(adapter.call("keyOf", { json }), name).rejects.toMatchObject(refusal);
      await expect(adapter.call("fingerprintOf", { json: `[${json}]` }), name).rejects.toMatchObject(refusal);
    }
  });
});
