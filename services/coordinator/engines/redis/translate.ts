// Between the engine's commands and results and the script's operations and answers.
import { State } from "../../../../proto/gen/oncecache/v1/cache_pb.js";
import type { EntryFacts, Hit } from "../../core/commands.js";
import type { Failure } from "../../core/error.js";
import type { EngineObserver } from "../../core/observer.js";
import { type BatchReply, type FactsAnswer, type HitAnswer, type Interruption, itemsOf, type News } from "./wire.js";

const NO_TAGS: readonly string[] = [];

export function tagsForScript(tags: readonly string[]): string[] | undefined {
  return tags.length === 0 ? undefined : [...new Set(tags)];
}

/** One for each operation that was run. */
export function answersOf(reply: BatchReply): Interruption[] {
  const answers: Interruption[] = [];
  let blobByName: Map<string, number> | undefined;
  for (const answer of reply.answers) {
    if (!("hits" in answer)) {
      answers.push(answer);
      continue;
    }
    blobByName ??= new Map(itemsOf(reply.sources).map((name, i) => [name, i + 1]));
    for (const { value, version, computeMs, expiresAtMs, tags, subject, fingerprint } of answer.hits) {
      const hit: HitAnswer & Interruption = {
        kind: "hit",
        value: { blob: blobByName.get(value.name) as number },
        state: "DELIVERED",
        ttlMs: expiresAtMs === undefined ? undefined : expiresAtMs - answer.nowMs,
        revision: answer.revision,
        version,
        computeMs,
        tags,
        subject,
        fingerprint,
      };
      answers.push(hit);
    }
  }
  return answers;
}

export function toHit(answer: HitAnswer, value: Uint8Array, joined: boolean): Hit {
  return {
    kind: "hit",
    value,
    state: State[answer.state ?? "UNSPECIFIED"],
    pin: answer.pin ?? "",
    ttlMs: answer.ttlMs ?? Number.POSITIVE_INFINITY,
    tags: answer.tags ?? NO_TAGS,
    subject: answer.subject ?? "",
    fingerprint: answer.fingerprint ?? "",
    revision: answer.revision,
    stale: answer.ttlMs === 0,
    computeMs: answer.computeMs,
    version: answer.version,
    joined,
  };
}

export function toFacts(answer: FactsAnswer, waiters: number): EntryFacts {
  return {
    key: answer.key,
    state: State[answer.state],
    sizeBytes: answer.sizeBytes,
    tags: answer.tags ?? NO_TAGS,
    subject: answer.subject ?? "",
    fingerprint: answer.fingerprint ?? "",
    ttlMs: answer.ttlMs ?? Number.POSITIVE_INFINITY,
    protectionMs: answer.protectionMs,
    ageMs: answer.ageMs,
    pins: answer.pins ?? 0,
    computing: answer.computing,
    waiters,
  };
}

/** A line of JSON with the message and the code, then the data. */
export function encodeFailure({ message, code, data }: Failure): Buffer {
  return Buffer.concat([Buffer.from(`${JSON.stringify({ message, code })}\n`), data]);
}

export function decodeFailure(bytes: Buffer): Failure {
  const lineEnd = bytes.indexOf("\n");
  const { message, code } = JSON.parse(bytes.toString("utf8", 0, lineEnd)) as Omit<Failure, "data">;
  return { message, code, data: new Uint8Array(bytes.subarray(lineEnd + 1)) };
}

export function tellObserver(observer: EngineObserver, news: News): void {
  const { namespace, key, sizeBytes, usedBytes } = news;
  const entry = { namespace, key, sizeBytes, usedBytes };
  if (news.kind === "stored") observer.stored(entry, news.computeMs);
  else if (news.kind === "evicted") observer.evicted(entry, news.cause, news.wasProtected);
  else if (news.kind === "deliveryFailed") observer.deliveryFailed(entry, news.how);
  else if (news.kind === "takenOver") observer.takenOver({ namespace, key });
  else observer[news.kind](entry);
}
