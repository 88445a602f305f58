import { ConnectError, type ConnectRouter, type HandlerContext } from "@connectrpc/connect";
import { MAX_BATCH_BYTES } from "../../../proto/contract/framing.js";
import { CacheService as Contract, type ExchangeRequest } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import { invalid } from "../core/error.js";
import { Interrupt } from "../engines/interrupt.js";
import type { CacheService } from "../service/cache-service.js";
import { ExchangeSession } from "../service/exchange/exchange-session.js";
import { responses } from "../service/responses.js";
import { WatchSession } from "../service/watch-session.js";
import { callerOf } from "./calls.js";
import { streamSession } from "./session-stream.js";

const interruptOf = (call: HandlerContext): Interrupt => Interrupt.from(call.signal);

async function feedSession(session: ExchangeSession, requests: AsyncIterable<ExchangeRequest>): Promise<void> {
  try {
    for await (const request of requests) session.receive(request);
    session.endInput();
  } catch (error) {
    await session.end(invalid("message", `cannot be read: ${ConnectError.from(error).rawMessage}`));
  }
}

export function registerCacheService(router: ConnectRouter, service: CacheService): void {
  const { method } = Contract;
  router
    .rpc(method.acquire, (request, call) =>
      service.acquire(callerOf(call), request, interruptOf(call)).then(responses.acquire),
    )
    .rpc(method.publish, (request, call) => service.publish(callerOf(call), request).then(responses.publish))
    .rpc(method.release, (request, call) => service.release(callerOf(call), request).then(responses.release))
    .rpc(method.renew, (request, call) => service.renew(callerOf(call), request).then(responses.renew))
    .rpc(method.fail, (request, call) => service.fail(callerOf(call), request).then(responses.fail))
    .rpc(method.get, (request, call) => service.get(callerOf(call), request).then(responses.get))
    .rpc(method.set, (request, call) => service.set(callerOf(call), request, interruptOf(call)).then(responses.set))
    .rpc(method.inspect, (request, call) => service.inspect(callerOf(call), request).then(responses.inspect))
    .rpc(method.invalidate, (request, call) =>
      service.invalidate(callerOf(call), request, interruptOf(call)).then(responses.invalidate),
    )
    .rpc(method.setFingerprint, (request, call) =>
      service.setFingerprint(callerOf(call), request, interruptOf(call)).then(responses.setFingerprint),
    )
    .rpc(method.getFingerprint, (request, call) =>
      service.getFingerprint(callerOf(call), request).then(responses.getFingerprint),
    );

  router.rpc(method.watch, async function* (request, call) {
    const open = (onOutput: () => void): WatchSession =>
      new WatchSession(service.context, callerOf(call), request, onOutput);
    for await (const page of streamSession(call.signal, open)) yield* page;
  });

  router.rpc(
    method.exchange,
    (requests, call) =>
      streamSession(call.signal, (onOutput) => {
        const session = new ExchangeSession(service, callerOf(call).principal, onOutput);
        void feedSession(session, requests);
        return session;
      }),
    { readMaxBytes: MAX_BATCH_BYTES },
  );
}
