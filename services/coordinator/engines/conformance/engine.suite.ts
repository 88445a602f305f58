import { acquireSuite } from "./acquire.suite.js";
import { coherenceSuite } from "./coherence.suite.js";
import { contentsSuite } from "./contents.suite.js";
import { deliveriesSuite } from "./deliveries.suite.js";
import { evictionSuite } from "./eviction.suite.js";
import { fencingSuite } from "./fencing.suite.js";
import { leasesSuite } from "./leases.suite.js";

/** What every engine must do. `open(rules)` makes a world, as in worlds.suite.ts. */
export function engineSuite(open) {
  acquireSuite(open);
  deliveriesSuite(open);
  evictionSuite(open);
  leasesSuite(open);
  fencingSuite(open);
  coherenceSuite(open);
  contentsSuite(open);
}
