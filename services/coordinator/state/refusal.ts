import { NotStoredReason } from "../../../proto/gen/oncecache/v1/cache_pb.js";

/** An answer that only this API has, and that no ErrorReason stands for. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    readonly reason: string,
    message: string,
  ) {
    super(message);
  }
}

/** A client of this API takes 204 to mean that the value can be read back. */
export function requireStored(reason: NotStoredReason): void {
  if (reason === NotStoredReason.UNSPECIFIED) return;
  if (reason === NotStoredReason.EXISTS) throw new Refusal(409, "EXISTS", "the key exists");
  const full = reason === NotStoredReason.QUOTA ? "the namespace's quota" : "the cache";
  throw new Refusal(507, NotStoredReason[reason], `not stored: ${full} has no room for the value`);
}
