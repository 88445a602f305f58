import type { Answer, Operation } from "../../../../proto/gen/oncecache/v1/cache_pb.js";
import { invalid } from "../../core/error.js";
import type { Interrupt } from "../../engines/interrupt.js";
import type { CacheService } from "../cache-service.js";
import type { Caller } from "../caller.js";
import { responses } from "../responses.js";

/** Runs one operation of a batch exactly as its unary call would. */
export async function dispatch(
  service: CacheService,
  caller: Caller,
  { case: name, value: request }: Operation["request"],
  interrupt: Interrupt,
): Promise<Answer["response"]> {
  switch (name) {
    case "acquire":
      return { case: name, value: responses.acquire(await service.acquire(caller, request, interrupt)) };
    case "publish":
      return { case: name, value: responses.publish(await service.publish(caller, request)) };
    case "release":
      return { case: name, value: responses.release(await service.release(caller, request)) };
    case "renew":
      return { case: name, value: responses.renew(await service.renew(caller, request)) };
    case "fail":
      return { case: name, value: responses.fail(await service.fail(caller, request)) };
    case "get":
      return { case: name, value: responses.get(await service.get(caller, request)) };
    case "set":
      return { case: name, value: responses.set(await service.set(caller, request, interrupt)) };
    case "inspect":
      return { case: name, value: responses.inspect(await service.inspect(caller, request)) };
    case "invalidate":
      return { case: name, value: responses.invalidate(await service.invalidate(caller, request, interrupt)) };
    case "setFingerprint":
      return { case: name, value: responses.setFingerprint(await service.setFingerprint(caller, request, interrupt)) };
    case "getFingerprint":
      return { case: name, value: responses.getFingerprint(await service.getFingerprint(caller, request)) };
    case undefined:
      throw invalid("request", "is missing, or of a kind that this coordinator does not know");
  }
}
