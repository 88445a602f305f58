// The TypeScript client's adapter for the conformance suite. See ../README.md.
import { CacheError, connect, fingerprintOf, keyOf } from "oncecache";
import { onLines } from "../lines.mjs";

const CODECS = {
  json: { parse: JSON.parse, format: JSON.stringify },
  text: { parse: (text) => text, format: (text) => text },
  bytes: { parse: (text) => Buffer.from(text, "base64"), format: (bytes) => Buffer.from(bytes).toString("base64") },
};

let cache;
let codec;
/** What later requests can refer to, by the id of the request. */
const calls = new Map();

const print = (line) => process.stdout.write(`${JSON.stringify(line)}\n`);
const duration = (ms) => (ms === undefined ? undefined : `${ms}ms`);
const format = (value) => (value === undefined ? null : codec.format(value));
const entryOptions = ({ ttlMs, tags, subject, fingerprint }) => ({ ttl: duration(ttlMs), tags, subject, fingerprint });

function signalFor(id) {
  const controller = new AbortController();
  calls.set(id, { controller });
  return controller.signal;
}

const operations = {
  keyOf: ({ json }) => ({ key: keyOf(JSON.parse(json)) }),
  fingerprintOf: ({ json }) => ({ fingerprint: fingerprintOf(JSON.parse(json)) }),
  connect({ url, namespace, token, codec: codecName = "json", mirror, timeoutMs }) {
    codec = CODECS[codecName];
    cache = connect({ url, namespace, token, codec: codecName, mirror, timeout: duration(timeoutMs) });
  },
  async getOrCompute(request) {
    const { id, key, force } = request;
    const compute = async () => {
      const { value, error } = await new Promise((finish) => {
        calls.get(id).finish = finish;
        print({ id, computing: true });
      });
      if (error !== undefined) throw new Error(error);
      return codec.parse(value);
    };
    const options = { ...entryOptions(request), force, signal: signalFor(id) };
    return { value: format(await cache.getOrCompute(key, compute, options)) };
  },
  finish: (request) => calls.get(request.call).finish(request),
  cancel: ({ call }) => calls.get(call).controller.abort(),
  async acquire(request) {
    const handle = await cache.acquire(request.key, entryOptions(request));
    calls.set(request.id, handle);
    return { hit: handle.hit, source: handle.source, value: handle.hit ? format(handle.value) : null };
  },
  publish: async ({ call, value }) => ({ stored: await calls.get(call).publish(codec.parse(value)) }),
  fail: ({ call, error }) => calls.get(call).fail(new Error(error)),
  release: ({ call, outcome }) => calls.get(call).release(outcome),
  get: async ({ key }) => ({ value: format(await cache.get(key)) }),
  set: async (request) => ({ stored: await cache.set(request.key, codec.parse(request.value), entryOptions(request)) }),
  inspect: async ({ key }) => ({ entry: (await cache.inspect(key)) ?? null }),
  invalidate: ({ selector, waitForMirrors }) => cache.invalidate(selector, { waitForMirrors }),
  setFingerprint: ({ subject, fingerprint, waitForMirrors }) =>
    cache.setFingerprint(subject, fingerprint, { waitForMirrors }),
  getFingerprint: async ({ subject }) => ({ fingerprint: (await cache.getFingerprint(subject)) ?? null }),
  async watch({ id, cursor }) {
    for await (const event of cache.watch({ cursor, signal: signalFor(id) })) print({ id, event });
  },
  stats: () => cache.stats(),
  close: () => cache.close(),
};

async function answer(request) {
  try {
    print({ id: request.id, result: (await operations[request.op](request)) ?? {} });
  } catch (error) {
    const reason = error instanceof CacheError ? error.code : "OTHER";
    print({ id: request.id, error: { reason, message: error.message } });
  }
}

onLines(process.stdin, (line) => answer(JSON.parse(line))).on("end", () => cache?.close());
