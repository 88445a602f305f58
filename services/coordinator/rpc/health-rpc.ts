import { setTimeout as pause } from "node:timers/promises";
import { Code, ConnectError, type ConnectRouter } from "@connectrpc/connect";
import { Health, HealthCheckResponse_ServingStatus as Status } from "../../../proto/gen/grpc/health/v1/health_pb.js";

const POLL_MS = 250;

export interface Readiness {
  ready(): boolean;
  /** Aborts when the coordinator starts to shut down. */
  readonly stopping: AbortSignal;
}

export function registerHealth(router: ConnectRouter, { ready, stopping }: Readiness): void {
  const statusOf = (service: string): Status => {
    const known = service === "" || router.handlers.some((handler) => handler.service.typeName === service);
    if (!known) return Status.SERVICE_UNKNOWN;
    return ready() ? Status.SERVING : Status.NOT_SERVING;
  };
  router.service(
    Health,
    {
      check({ service }) {
        const status = statusOf(service);
        if (status === Status.SERVICE_UNKNOWN) throw new ConnectError("unknown service", Code.NotFound);
        return { status };
      },
      async *watch({ service }, { signal }) {
        let last: Status | undefined;
        while (!signal.aborted) {
          const status = statusOf(service);
          if (status !== last) yield { status };
          if (stopping.aborted && status === statusOf(service)) return;
          last = status;
          await pause(POLL_MS);
        }
      },
    },
    // Anybody may call it, so it gets no room for a large body.
    { readMaxBytes: 4096 },
  );
}
