import type { ConnectRouter } from "@connectrpc/connect";
import { toDuration } from "../../../proto/contract/duration.js";
import { VERSION } from "../../../proto/contract/version.js";
import { AdminService as Contract } from "../../../proto/gen/oncecache/v1/admin_pb.js";
import type { AdminService } from "../service/admin-service.js";
import { entryInfo } from "../service/responses.js";
import { callerOf } from "./calls.js";

export function registerAdminService(router: ConnectRouter, service: AdminService): void {
  router.service(Contract, {
    async listKeys(request, call) {
      const { entries, next } = await service.listKeys(callerOf(call), request);
      return { entries: entries.map(entryInfo), nextPageToken: next };
    },
    async getStats(_request, call) {
      const { uptimeMs, budgetBytes, namespaces } = await service.stats(callerOf(call));
      return {
        version: VERSION,
        uptime: toDuration(uptimeMs),
        budgetBytes: BigInt(budgetBytes),
        namespaces: namespaces.map((stats) => ({
          namespace: stats.namespace,
          entries: BigInt(stats.entries),
          sizeBytes: BigInt(stats.sizeBytes),
          oldestAge: stats.oldestAgeMs === undefined ? undefined : toDuration(stats.oldestAgeMs),
          hits: BigInt(stats.hits),
          misses: BigInt(stats.misses),
          evictions: BigInt(stats.evictions),
        })),
      };
    },
    async shred(request, call) {
      const { removed, mark } = await service.shred(callerOf(call), request);
      return { removed, shredMark: mark };
    },
  });
}
