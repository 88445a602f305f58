import { create } from "@bufbuild/protobuf";
import { ExchangeResponseSchema, State } from "oncecache/proto";
import { Client } from "../../clients/typescript/client.js";
import { CacheError } from "../../clients/typescript/error.js";
import { settingsOf } from "../../clients/typescript/settings.js";
import { FakeClock } from "../support/fake-clock.js";

export const BOUND_MS = 6000;

export const hitOf = (value, revision, more) => ({
  value: Buffer.from(JSON.stringify(value)),
  state: State.DELIVERED,
  revision: BigInt(revision),
  ...more,
});
export const acquired = (kind, value) => ({ case: "acquire", value: { result: { case: kind, value } } });
export const logged = (revision, event) => ({ cursor: `cursor-${revision}`, revision: BigInt(revision), event });
export const invalidated = (revision, key) =>
  logged(revision, { case: "invalidation", value: { selector: { case: "key", value: key } } });

/** The real client on a fake clock, with the test as its coordinator, for orderings that sockets cannot force. */
export async function scriptedClient(options = {}) {
  const clock = new FakeClock();
  const streams = [];
  const transport = {
    keepAlive() {},
    open(url, listener) {
      const stream = { url, listener, sent: [], destroyed: false };
      streams.push(stream);
      return { send: (message) => stream.sent.push(message), end() {}, destroy: () => (stream.destroyed = true) };
    },
  };
  const cache = new Client(settingsOf(options, {}), { clock, transport, random: () => 0.5 });
  const script = {
    cache,
    clock,
    streams,
    turn: async () => {
      await clock.advance(0);
      await clock.advance(0);
    },
    /** What the client has sent on its latest stream. */
    operations: (kind) =>
      streams
        .at(-1)
        .sent.flatMap((message) => message.operations)
        .filter((operation) => operation.request.case === kind),
    async receive(message) {
      streams.at(-1).listener.message(create(ExchangeResponseSchema, message));
      await script.turn();
    },
    /** Answers the latest operation of the response's kind. */
    async answer(response, more = {}, kind = response.case) {
      await script.turn();
      await script.receive({ answers: [{ id: script.operations(kind).at(-1).id, response }], ...more });
    },
    async answerHeartbeat(revision = 0, more = {}) {
      await script.turn();
      const id = streams.at(-1).sent.findLast((message) => message.heartbeat > 0).heartbeat;
      await script.receive({ heartbeat: { id, revision: BigInt(revision) }, ...more });
    },
    welcome: () =>
      script.answerHeartbeat(0, {
        welcome: { stalenessBound: { seconds: BigInt(BOUND_MS / 1000) } },
        events: options.mirror === false ? [] : [logged(0, { case: "progress", value: {} })],
      }),
    async reconnect() {
      streams.at(-1).listener.closed(new CacheError("UNAVAILABLE", "cut"));
      await clock.advance(100);
      await script.welcome();
    },
  };
  await script.welcome();
  return script;
}
