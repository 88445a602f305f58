import type { MessageInitShape } from "@bufbuild/protobuf";
import { CHUNK_ID_BYTES, normalPath, pathProblem, SOURCE_CHUNK_BYTES } from "../../../proto/contract/dataset.js";
import { MAX_CHUNK_BYTES } from "../../../proto/contract/framing.js";
import { Turns } from "../../../proto/contract/turns.js";
import type * as wire from "../../../proto/gen/oncecache/v1/dataset_pb.js";
import { ErrorReason } from "../../../proto/gen/oncecache/v1/error_pb.js";
import { CoordinatorError, invalid, overLimit } from "../core/error.js";
import type { Caller } from "../service/caller.js";
import type { ServiceContext } from "../service/context.js";
import { DatasetCalls } from "./dataset-calls.js";
import type { DatasetSettings } from "./dataset-settings.js";
import { keepingAlive } from "./keepalive.js";
import { ManifestCache } from "./manifest-cache.js";
import { readHashed } from "./read-hashed.js";
import { changed, SourceTree } from "./source-tree.js";
import { walk } from "./walk.js";

const MAX_CHUNKS_PER_CALL = 1024;
/** Both keep a message far below the 4 MiB that gRPC libraries accept. */
const FILES_PER_MESSAGE = 256;
const IDS_PER_MESSAGE = 16_384;

type Listing = MessageInitShape<typeof wire.ListFilesResponseSchema>;
type ManifestPart = MessageInitShape<typeof wire.GetManifestResponseSchema>;
type ChunkPart = MessageInitShape<typeof wire.ReadChunksResponseSchema>;

interface Target {
  readonly tree: SourceTree;
  readonly path: string;
  /** Aborts when the caller leaves or loses its permission, or the coordinator stops. */
  readonly signal: AbortSignal;
}

function checkAddresses(chunks: readonly wire.ChunkAddress[]): void {
  if (chunks.length === 0) throw invalid("chunks", "is required");
  if (chunks.length > MAX_CHUNKS_PER_CALL) throw overLimit("chunks", chunks.length, MAX_CHUNKS_PER_CALL, "items");
  for (const { id, offset, sizeBytes } of chunks) {
    if (id.length !== CHUNK_ID_BYTES) throw invalid("chunks.id", `must have ${CHUNK_ID_BYTES} bytes: got ${id.length}`);
    if (sizeBytes === 0) throw invalid("chunks.sizeBytes", "is required");
    if (sizeBytes > SOURCE_CHUNK_BYTES) throw overLimit("chunks.sizeBytes", sizeBytes, SOURCE_CHUNK_BYTES, "bytes");
    if (offset >= 2n ** 52n) throw invalid("chunks.offset", `is past the end of any file: got ${offset}`);
  }
}

/** Serves the namespaces' source folders, behind the same gate as the cache's operations. */
export class DatasetService {
  readonly #manifests = new ManifestCache();
  readonly #calls: DatasetCalls;
  /** Leaves room in the queue of Node's I/O threads for everything else. */
  readonly #reads = new Turns(8);

  constructor(
    private readonly context: ServiceContext,
    private readonly settings: () => DatasetSettings,
  ) {
    this.#calls = new DatasetCalls(context);
  }

  listFiles(caller: Caller, request: wire.ListFilesRequest, left: AbortSignal): AsyncIterable<Listing> {
    const { clock } = this.context;
    return this.#serve(caller, request, left, async function* ({ tree, path, signal }): AsyncGenerator<Listing> {
      const files = yield* keepingAlive(clock, walk(tree, path, signal));
      for (let start = 0; start < files.length; start += FILES_PER_MESSAGE) {
        const batch = files.slice(start, start + FILES_PER_MESSAGE);
        yield { files: batch.map((file) => ({ path: file.path, sizeBytes: BigInt(file.sizeBytes) })) };
      }
    });
  }

  getManifest(caller: Caller, request: wire.GetManifestRequest, left: AbortSignal): AsyncIterable<ManifestPart> {
    return this.#serve(caller, request, left, (target) => this.#manifest(target, request.knownVersion));
  }

  readChunks(caller: Caller, request: wire.ReadChunksRequest, left: AbortSignal): AsyncIterable<ChunkPart> {
    return this.#serve(caller, request, left, (target) => this.#chunks(target, request.chunks));
  }

  async *#serve<Message>(
    caller: Caller,
    request: { namespace: string; path: string },
    left: AbortSignal,
    answer: (target: Target) => AsyncIterable<Message>,
  ): AsyncGenerator<Message> {
    const namespace = this.context.gate.admit(caller, "read", request.namespace);
    const problem = pathProblem(request.path);
    if (problem !== undefined) throw invalid("path", problem);
    const folder = this.settings().sources.get(namespace);
    if (folder === undefined) {
      const message = `namespace ${JSON.stringify(namespace)} has no source`;
      throw new CoordinatorError(ErrorReason.NOT_FOUND, message, { field: "namespace" });
    }
    const { signal, end } = this.#calls.open(caller, namespace, left);
    try {
      for await (const message of answer({
        tree: await SourceTree.at(folder),
        path: normalPath(request.path),
        signal,
      })) {
        signal.throwIfAborted();
        yield message;
      }
    } finally {
      end();
    }
  }

  async *#manifest({ tree, path, signal }: Target, knownVersion: string): AsyncGenerator<ManifestPart> {
    const manifest = yield* keepingAlive(this.context.clock, this.#manifests.get(tree, path, signal));
    const { sizeBytes, version, chunkIds } = manifest;
    const count = version === knownVersion ? 0 : chunkIds.length / CHUNK_ID_BYTES;
    const idsFrom = (first: number): Buffer[] =>
      Array.from({ length: Math.min(IDS_PER_MESSAGE, count - first) }, (_, index) =>
        chunkIds.subarray((first + index) * CHUNK_ID_BYTES, (first + index + 1) * CHUNK_ID_BYTES),
      );
    yield { header: { sizeBytes: BigInt(sizeBytes), chunkBytes: SOURCE_CHUNK_BYTES, version }, chunkIds: idsFrom(0) };
    for (let first = IDS_PER_MESSAGE; first < count; first += IDS_PER_MESSAGE) yield { chunkIds: idsFrom(first) };
  }

  async *#chunks(target: Target, addresses: readonly wire.ChunkAddress[]): AsyncGenerator<ChunkPart> {
    checkAddresses(addresses);
    for (const [index, address] of addresses.entries()) {
      const reading = this.#reads.run(() => this.#verifiedChunk(target, address));
      const data = yield* keepingAlive(this.context.clock, reading);
      for (let start = 0; start < data.length; start += MAX_CHUNK_BYTES) {
        yield { index, data: data.subarray(start, start + MAX_CHUNK_BYTES) };
      }
    }
  }

  /** The file is closed again before anything is sent, so a reader that stalls holds no descriptor. */
  #verifiedChunk({ tree, path, signal }: Target, { id, offset, sizeBytes }: wire.ChunkAddress): Promise<Buffer> {
    signal.throwIfAborted();
    return tree.withFile(path, async (file) => {
      const data = Buffer.allocUnsafeSlow(sizeBytes);
      if ((await readHashed(file.handle, Number(offset), data))?.equals(id)) return data;
      this.#manifests.disprove(file.realPath, Number(offset), sizeBytes, id);
      throw changed(path);
    });
  }
}
