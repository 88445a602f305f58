import { DiskMeters } from "../disk/chunk-files.js";

/** The totals in DatasetStats. They outlast wipes. */
export class Counters extends DiskMeters {
  memoryHits = 0;
  diskHits = 0;
  misses = 0;
  bypasses = 0;
  sourceBytes = 0;
  manifestHits = 0;
  manifestMisses = 0;
  wipes = 0;
}
