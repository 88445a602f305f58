import { expect, it } from "vitest";
import { parseTarget } from "./target.js";

const SECRET = "s3cr3t";

it.each([
  ["redis://cache", { topology: "standalone", addresses: ["cache:6379"], db: 0, prefix: "oncecache:", tls: undefined }],
  [
    "redis://:p%40ss:w@[::1]:7000/3",
    { addresses: ["::1:7000"], db: 3, credentials: { username: "", password: "p@ss:w" } },
  ],
  ["redis://app:p@ss@cache/?prefix=a:b/", { prefix: "a:b/", credentials: { username: "app", password: "p@ss" } }],
  ["rediss://10.0.0.1?servername=cache", { tls: { servername: "cache" } }],
  ["redis+cluster://a:1,b,a:1", { topology: "cluster", addresses: ["a:1", "b:6379"] }],
  [
    "rediss+sentinel://a,b:1/main/2?sentinelPassword=x=@y",
    { addresses: ["a:26379", "b:1"], masterName: "main", db: 2, sentinelCredentials: { password: "x=@y" }, tls: {} },
  ],
])("reads %s", (url, expected) => {
  expect(parseTarget(url)).toMatchObject(expected);
});

it.each([
  [`http://:${SECRET}@cache`, /must look like/],
  [`redis://:${SECRET}/x@cache`, /percent-encoded/],
  [`redis://:${SECRET}#x@cache`, /percent-encoded/],
  [`redis://app:1?${SECRET}@cache`, /unknown parameter/],
  [`redis://:${SECRET}%@cache`, /percent escape/],
  [`redis://${SECRET}@cache`, /USER:PASSWORD@/],
  [`redis://:${SECRET}`, /HOST:PORT/],
  ["redis://cache:65536", /HOST:PORT/],
  ["redis://a,b", /several hosts/],
  ["redis://cache/first", /database number/],
  ["redis+cluster://cache/1", /only database 0/],
  ["redis+sentinel://cache", /master's name/],
  ["redis://cache?ca=ca.pem", /takes prefix$/],
  ["redis://cache?prefix={a}", /prefix of/],
  ["rediss://cache?cert=cert.pem", /together/],
  ["rediss://cache?ca=no-such-file.pem", /ca file that cannot be read/],
])("refuses %s without quoting it", (url, problem) => {
  expect(() => parseTarget(url)).toThrow(problem);
  expect(() => parseTarget(url)).not.toThrow(SECRET);
});
