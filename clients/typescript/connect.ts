import { randomInt } from "node:crypto";
import { systemClock } from "../../proto/contract/clock.js";
import type { Cache, ConnectOptions } from "./api.js";
import { Client } from "./client.js";
import { grpcTransport } from "./grpc/grpc-transport.js";
import { SavedMirror } from "./mirror/saved-mirror.js";
import { settingsOf } from "./settings.js";
import { TracedClient } from "./tracing.js";

/** Not Math.random: processes started with one seed, or from one snapshot, would share a mirror id. */
const random = (): number => randomInt(2 ** 32) / 2 ** 32;

/** Returns at once and connects in the background. */
export function connect(options: ConnectOptions & { codec: "text" }): Cache<string>;
export function connect(options: ConnectOptions & { codec: "bytes" }): Cache<Uint8Array>;
export function connect<V = unknown>(options?: ConnectOptions): Cache<V>;
export function connect(options?: ConnectOptions): Cache {
  const settings = settingsOf(options, process.env);
  const surroundings = { clock: systemClock, random, transport: grpcTransport(settings) };
  const client = new (settings.tracing ? TracedClient : Client)(settings, surroundings);
  if (settings.mirrorFile !== "" && settings.mirrorBytes > 0) new SavedMirror(Client.partsOf(client));
  return client;
}
