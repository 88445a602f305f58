import type { Cache, Handle } from "../../../clients/typescript/api.js";
import { MAX_FAILURE_DATA_BYTES } from "../../../proto/contract/framing.js";
import { CallError, call } from "../call.js";
import type { ClientFlags } from "../client-flags.js";
import { complain } from "../exit.js";
import { connectForBytes } from "../full-client.js";
import { tryWrite } from "../output.js";
import { type EntryInfoJson, type GetResponseJson, MAX_UNARY_VALUE_BYTES } from "../wire.js";
import { type Execution, execute, type Job } from "./execute.js";
import type { Inputs } from "./inputs.js";

export interface RunFlags extends ClientFlags {
  key?: string;
  ttl?: string;
  input?: string[];
  tag?: string[];
  force?: boolean;
}

export interface Run extends Job {
  readonly key: string;
  readonly inputs: Inputs;
  readonly flags: RunFlags;
}

export interface RunResult {
  readonly source: Handle<unknown>["source"];
  readonly exitCode: number;
  readonly writeError?: NodeJS.ErrnoException | undefined;
}

/** A failed command's `code` for its waiters. */
const EXIT_CODE = /^EXIT_([1-9]\d{0,2})$/;

/** Reads an entry that wants no delivery report, which needs no stream. Inspecting first counts no second miss. */
async function readDelivered({ key, flags }: Run): Promise<Buffer | undefined> {
  const request = { namespace: flags.namespace, key };
  const { entry } = await call<{ entry?: EntryInfoJson }>(flags, "CacheService/Inspect", request);
  if (flags.force || entry?.state !== "STATE_DELIVERED" || (entry.sizeBytes ?? 0) > MAX_UNARY_VALUE_BYTES) return;
  // Whatever went wrong, such as a lower unary limit, the streaming client knows what to make of it.
  const answer = await call<GetResponseJson>(flags, "CacheService/Get", request).catch(() => undefined);
  return answer?.hit && Buffer.from(answer.hit.value ?? "", "base64");
}

async function endLease(handle: Handle<Uint8Array>, run: Run, execution: Execution): Promise<void> {
  const { aborted, exitCode, stdout } = execution;
  if (aborted) return handle.release("failed");
  if (run.inputs.changed()) {
    complain("an input changed while the command ran, so its output is not cached");
    return handle.release("failed");
  }
  if (exitCode !== 0) {
    const error = Object.assign(new Error(`the command exited with ${exitCode}`), { code: `EXIT_${exitCode}` });
    return handle.fail(error, { data: stdout && stdout.length <= MAX_FAILURE_DATA_BYTES ? stdout : undefined });
  }
  if (stdout === undefined) {
    complain("the output is too large to cache");
    return handle.unshare();
  }
  await handle.publish(stdout, { ttl: run.flags.ttl });
}

async function runUnder(cache: Cache<Uint8Array>, run: Run): Promise<RunResult> {
  const { ttl, tag: tags, force } = run.flags;
  let handle: Handle<Uint8Array>;
  try {
    handle = await cache.acquire(run.key, { ttl, tags, force });
  } catch (error) {
    const { producerCode = "", data } = error as { producerCode?: string; data?: Uint8Array };
    const [, exitCode] = EXIT_CODE.exec(producerCode) ?? [];
    if (exitCode === undefined) throw error;
    complain(`the command failed for the caller that ran it, with exit code ${exitCode}`);
    return { source: "joined", exitCode: Number(exitCode), writeError: data && (await tryWrite(data)) };
  }

  let exitCode = 0;
  let writeError: RunResult["writeError"];
  if (handle.hit) {
    writeError = await tryWrite(handle.value);
  } else {
    const execution = await execute(run, true);
    // The command has run: nothing that the cache does now may change its result.
    await endLease(handle, run, execution).catch((error) => complain(`the output is not cached: ${error.message}`));
    exitCode = execution.exitCode;
    writeError = await execution.written;
  }
  await handle.release(writeError ? "failed" : "delivered").catch((error) => complain(error.message));
  return { source: handle.source, exitCode, writeError };
}

/** Replays the command's output, waits for the caller that is running it, or runs it. */
export async function runOnce(run: Run): Promise<RunResult> {
  try {
    const value = await readDelivered(run);
    if (value) return { source: "coordinator", exitCode: 0, writeError: await tryWrite(value) };
  } catch (error) {
    if (!(error instanceof CallError && error.isFault)) throw error;
    if (process.stderr.isTTY) complain(`running without the cache: ${error.message}`);
    return { source: "degraded", exitCode: (await execute(run, false)).exitCode };
  }
  const cache = await connectForBytes(run.flags);
  try {
    return await runUnder(cache, run);
  } finally {
    await cache.close();
  }
}
