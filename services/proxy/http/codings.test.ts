import { expect, test } from "vitest";
import { chooseCoding } from "./codings.js";
import { fieldsOf } from "./fields.js";

test.each([
  ["br, GZIP", {}, 5000, "gzip"],
  ["*", {}, 5000, "gzip"],
  ["*, gzip; q=0", {}, 5000, "deflate"],
  ["gzip;q=0.5, identity", {}, 5000, undefined],
  ["gzip;q=soon", {}, 5000, undefined],
  ["gzip", {}, 100, undefined],
  ["gzip, identity;q=0", {}, 100, "gzip"],
  ["gzip", { "content-type": "image/png" }, 5000, undefined],
  ["gzip", { "cache-control": "no-transform" }, 5000, undefined],
])("Accept-Encoding %j, for %j of %i bytes, gets %s", (accepted, headers, sizeBytes, expected) => {
  expect(chooseCoding(fieldsOf({ "accept-encoding": accepted }), fieldsOf(headers), sizeBytes)).toBe(expected);
});
