export * from "./gen/oncecache/v1/admin_pb.js";
export * from "./gen/oncecache/v1/cache_pb.js";
export * from "./gen/oncecache/v1/dataset_pb.js";
export * from "./gen/oncecache/v1/error_pb.js";
export * from "./gen/oncecache/v1/policy_pb.js";
