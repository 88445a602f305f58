// A row has `contenders`: functions that set one up in its own process, and return a function that runs a round.
// `start` runs before them, starts the servers that they share, and returns the argument they are given.
import { largeValue, stagedDataset } from "./bulk.mjs";
import { fanOut } from "./fan-out.mjs";
import { fill } from "./fill.mjs";
import { mirrorHit, redisEngineHit, remoteHit, singleRemoteHit } from "./hits.mjs";
import { bookkeeping, churn } from "./memory.mjs";
import { scale } from "./scale.mjs";
import { stateGet } from "./state.mjs";
import { takeover } from "./takeover.mjs";

export const ROWS = {
  mirror: mirrorHit,
  remote: remoteHit,
  single: singleRemoteHit,
  fill,
  "redis-engine": redisEngineHit,
  large: largeValue,
  "fan-out": fanOut,
  takeover,
  staged: stagedDataset,
  state: stateGet,
  bookkeeping,
  churn,
  scale,
};
