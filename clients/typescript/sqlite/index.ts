export type { SqliteHandle } from "./connection.js";
export { type Feed, type FeedOptions, startFeed } from "./feed.js";
export { uninstall } from "./log-tables.js";
export { openRowCache, type RowCache, type RowCacheOptions } from "./row-cache.js";
export { type PrimaryKey, rowKey } from "./row-key.js";
export type { ColumnTag } from "./subscription.js";
