// The parts of the messages that commands read, in protobuf's JSON form: a zero is left out, a 64-bit number is
// a string, and a duration is seconds followed by "s".
import type { EntryInfo, EntryState } from "../../clients/typescript/api.js";
import { parseDuration } from "../../proto/contract/units.js";

/** Larger values go through the streaming client, since base64 in JSON would cost more than loading that. */
export const MAX_UNARY_VALUE_BYTES = 8 * 1024 * 1024;

export interface GetResponseJson {
  hit?: { value?: string; state?: string };
}

export interface EntryInfoJson {
  key: string;
  state: string;
  sizeBytes?: number;
  tags?: string[];
  subject?: string;
  fingerprint?: string;
  ttl?: string;
  protection?: string;
  age?: string;
  pins?: number;
  computing?: boolean;
  waiters?: number;
}

export function msOf(duration: string | undefined): number | undefined {
  return duration === undefined ? undefined : Math.round(Number.parseFloat(duration) * 1000);
}

/** From a flag such as `--ttl 5m`. */
export function durationJson(flag: string, value: string | undefined): string | undefined {
  return value === undefined ? undefined : `${(parseDuration(flag, value) / 1000).toFixed(3)}s`;
}

/** In the shape that the client's `inspect` gives. */
export function entryOf(json: EntryInfoJson): EntryInfo & { key: string } {
  return {
    key: json.key,
    state: json.state.replace("STATE_", "") as EntryState,
    sizeBytes: json.sizeBytes ?? 0,
    tags: json.tags ?? [],
    subject: json.subject,
    fingerprint: json.fingerprint,
    ttlMs: msOf(json.ttl),
    protectionMs: msOf(json.protection),
    ageMs: msOf(json.age) ?? 0,
    pins: json.pins ?? 0,
    computing: json.computing ?? false,
    waiters: json.waiters ?? 0,
  };
}
