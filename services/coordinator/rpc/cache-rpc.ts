import { create } from "@bufbuild/protobuf";
import type { ConnectRouter, HandlerContext } from "@connectrpc/connect";
import { MAX_BATCH_BYTES } from "../../../proto/contract/framing.js";
import {
  type AcquireRequest,
  type AcquireResponse,
  CacheService as Contract,
  type ExchangeRequest,
  type GetRequest,
  type GetResponse,
  Outcome,
  ReleaseRequestSchema,
} from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type { AcquireResult } from "../core/commands.js";
import { shuttingDown } from "../core/error.js";
import { Interrupt } from "../engines/interrupt.js";
import type { CacheService } from "../service/cache-service.js";
import type { ServiceContext } from "../service/context.js";
import { ExchangeSession } from "../service/exchange/exchange-session.js";
import { responses } from "../service/responses.js";
import { WatchSession } from "../service/watch-session.js";
import { callerOf, closedKey } from "./calls.js";
import { unreadable } from "./connect-error.js";
import { streamSession } from "./session-stream.js";

const interruptOf = (call: HandlerContext): Interrupt => Interrupt.from(call.signal);

async function feedSession(session: ExchangeSession, requests: AsyncIterable<ExchangeRequest>): Promise<void> {
  try {
    for await (const request of requests) session.receive(request);
    session.endInput();
  } catch (error) {
    await session.end(unreadable(error));
  }
}

/** Counts a hit's value as in flight until its answer has been sent: each caller's answer is a copy of it. */
function holdUntilSent({ inFlight }: ServiceContext, call: HandlerContext, { length }: Uint8Array): void {
  const closed = call.values.get(closedKey);
  if (closed.aborted) return;
  inFlight.reserve(length);
  closed.addEventListener("abort", () => inFlight.release(length), { once: true });
}

/** A shutdown ends the wait before it ends the holder's stream, or the waiter would be handed a doomed lease. */
async function waitUnlessClosing(
  service: CacheService,
  request: AcquireRequest,
  call: HandlerContext,
): Promise<AcquireResult> {
  const { streams } = service.context;
  const interrupt = interruptOf(call);
  const stopListening = streams.beforeClose(() => interrupt.raise());
  try {
    return await service.acquire(callerOf(call), request, interrupt);
  } catch (error) {
    throw streams.closed ? shuttingDown() : error;
  } finally {
    stopListening();
  }
}

async function acquire(service: CacheService, request: AcquireRequest, call: HandlerContext): Promise<AcquireResponse> {
  const result = await waitUnlessClosing(service, request, call);
  if (result.kind !== "hit") return responses.acquire(result);
  try {
    holdUntilSent(service.context, call, result.value);
  } catch (error) {
    const { namespace, key } = request;
    const release = create(ReleaseRequestSchema, { namespace, key, pin: result.pin, outcome: Outcome.FAILED });
    if (result.pin !== "") await service.release(callerOf(call), release);
    throw error;
  }
  return responses.acquire(result);
}

async function get(service: CacheService, request: GetRequest, call: HandlerContext): Promise<GetResponse> {
  const result = await service.get(callerOf(call), request);
  if (result.hit !== undefined) holdUntilSent(service.context, call, result.hit.value);
  return responses.get(result);
}

export function registerCacheService(router: ConnectRouter, service: CacheService): void {
  const { method } = Contract;
  router
    .rpc(method.acquire, (request, call) => acquire(service, request, call))
    .rpc(method.publish, (request, call) => service.publish(callerOf(call), request).then(responses.publish))
    .rpc(method.release, (request, call) => service.release(callerOf(call), request).then(responses.release))
    .rpc(method.renew, (request, call) => service.renew(callerOf(call), request).then(responses.renew))
    .rpc(method.fail, (request, call) => service.fail(callerOf(call), request).then(responses.fail))
    .rpc(method.get, (request, call) => get(service, request, call))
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
