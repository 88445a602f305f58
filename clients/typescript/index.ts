export type * from "./api.js";
export { connect } from "./connect.js";
export type * from "./datasets/api.js";
export { CacheError } from "./error.js";
export { releaseOnResponse } from "./release-on-response.js";
export { fingerprintOf, fingerprintOfTools, keyOf } from "./values/keys.js";
