/** On Exchange, a longer value travels in chunks. */
export const MAX_INLINE_VALUE_BYTES = 64 * 1024;
export const MAX_CHUNK_BYTES = 256 * 1024;
/** Chunk data that a sender may have unanswered by `chunk_credit`. It is all a small call can queue behind. */
export const CHUNK_WINDOW_BYTES = 4 * 1024 * 1024;
/** A sender closes a batch once it holds this much, which keeps it under the 4 MiB that gRPC libraries accept. */
export const BATCH_TARGET_BYTES = 1024 * 1024;
export const MAX_BATCH_BYTES = 4 * 1024 * 1024;
export const MAX_REPORTED_KEYS = 4096;
/** The coordinator closes a stream that has sent nothing for this long, or for three staleness bounds if longer. */
export const IDLE_TIMEOUT_MS = 60_000;

export const MAX_FAILURE_MESSAGE_BYTES = 4096;
export const MAX_FAILURE_CODE_BYTES = 256;
export const MAX_FAILURE_DATA_BYTES = 64 * 1024;
