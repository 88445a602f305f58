import { SpanStatusCode, trace } from "@opentelemetry/api";
import { expect, onTestFinished, test } from "vitest";
import { startTestCoordinator } from "../support/coordinator.js";
import { clientOf, mustNotRun } from "./clients.js";

function recordSpans() {
  const ended = [];
  const startActiveSpan = (name, { attributes }, run) => {
    const span = { name, ...attributes };
    return run({
      isRecording: () => true,
      setAttribute: (attribute, value) => Object.assign(span, { [attribute]: value }),
      setStatus: ({ code }) => Object.assign(span, { code }),
      end: () => ended.push(span),
    });
  };
  trace.setGlobalTracerProvider({ getTracer: () => ({ startActiveSpan }) });
  onTestFinished(() => trace.disable());
  return ended;
}

test("spans say whether a call computed, waited or hit, and never hold its key", async () => {
  const spans = recordSpans();
  const cache = clientOf(await startTestCoordinator(), { tracing: true, namespace: "search" });
  await Promise.all([cache.getOrCompute("private", () => 1), cache.getOrCompute("private", mustNotRun)]);
  await cache.getOrCompute("private", mustNotRun);
  await cache.set("other", 1);
  await cache.acquire("other");
  await cache.get("absent");
  expect(spans.map((span) => `${span.name} ${span["oncecache.source"] ?? span["oncecache.hit"] ?? ""}`).sort()).toEqual(
    [
      "oncecache.acquire coordinator",
      "oncecache.compute ",
      "oncecache.get false",
      "oncecache.getOrCompute joined",
      "oncecache.getOrCompute lease",
      "oncecache.getOrCompute mirror",
      "oncecache.set ",
    ],
  );
  expect(spans[0]["oncecache.namespace"]).toBe("search");
  expect(JSON.stringify(spans)).not.toContain("private");
});

test("a failure marks its spans", async () => {
  const spans = recordSpans();
  const cache = clientOf(await startTestCoordinator(), { tracing: true });
  await expect(cache.getOrCompute("key", () => Promise.reject(new RangeError("no")))).rejects.toThrow("no");
  expect(spans).toMatchObject(Array(2).fill({ code: SpanStatusCode.ERROR, "error.type": "RangeError" }));
});

test("there are no spans unless they are asked for", async () => {
  const spans = recordSpans();
  await clientOf(await startTestCoordinator()).getOrCompute("key", () => 1);
  expect(spans).toEqual([]);
});
