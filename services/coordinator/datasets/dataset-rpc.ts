import type { ConnectRouter } from "@connectrpc/connect";
import { DatasetService as DatasetContract } from "../../../proto/gen/oncecache/v1/dataset_pb.js";
import { PolicyService as PolicyContract } from "../../../proto/gen/oncecache/v1/policy_pb.js";
import { getCachePolicy } from "../policy/policy-service.js";
import { callerOf } from "../rpc/calls.js";
import type { ServiceContext } from "../service/context.js";
import { DatasetService } from "./dataset-service.js";
import type { DatasetSettings } from "./dataset-settings.js";

/** Registers DatasetService and PolicyService. `settings` is asked at each call, so a reload applies at once. */
export function registerDatasetServices(
  router: ConnectRouter,
  context: ServiceContext,
  settings: () => DatasetSettings,
): void {
  const datasets = new DatasetService(context, settings);
  router.service(DatasetContract, {
    listFiles: (request, call) => datasets.listFiles(callerOf(call), request, call.signal),
    getManifest: (request, call) => datasets.getManifest(callerOf(call), request, call.signal),
    readChunks: (request, call) => datasets.readChunks(callerOf(call), request, call.signal),
  });
  router.service(PolicyContract, {
    getCachePolicy: (request, call) => getCachePolicy(context, settings().policies, callerOf(call), request),
  });
}
