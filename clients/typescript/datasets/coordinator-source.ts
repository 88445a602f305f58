import { create, type DescMessage, type MessageInitShape, type MessageShape } from "@bufbuild/protobuf";
import { KEEPALIVE_MS } from "../../../proto/contract/dataset.js";
import { DatasetService, type ManifestHeader } from "../../../proto/gen/oncecache/v1/dataset_pb.js";
import { onAbort } from "../abort.js";
import { CacheError } from "../error.js";
import type { Method } from "../exchange/transport.js";
import type { Chunk, ListedFile } from "./api.js";
import type { Host } from "./host.js";
import { retrying } from "./retry.js";
import { isUsableManifest, readOnlyError, type Source, type SourceManifest } from "./source.js";

/** Longer than the minute over which a namespace's rate is counted. */
const BUSY_PATIENCE_MS = 70_000;
/** The connection can be well while the coordinator's disk hangs. */
const SILENCE_MS = 12 * KEEPALIVE_MS;

function hex(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("hex");
}

/** The folder that the coordinator serves for the client's namespace. */
export class CoordinatorSource implements Source {
  constructor(private readonly host: Host) {}

  list(path: string, signal: AbortSignal): Promise<ListedFile[]> {
    return this.#patiently(signal, async () => {
      const listed: ListedFile[] = [];
      for await (const { files } of this.#call(DatasetService.method.listFiles, { path }, signal)) {
        for (const file of files) listed.push({ path: file.path, sizeBytes: Number(file.sizeBytes) });
      }
      return listed;
    });
  }

  manifest(path: string, known: SourceManifest | undefined, signal: AbortSignal): Promise<SourceManifest> {
    return this.#patiently(signal, async () => {
      let header: ManifestHeader | undefined;
      const chunkIds: string[] = [];
      const request = { path, knownVersion: known?.version };
      for await (const response of this.#call(DatasetService.method.getManifest, request, signal)) {
        header ??= response.header;
        for (const id of response.chunkIds) chunkIds.push(hex(id));
      }
      if (known?.version !== undefined && known.version === header?.version) return known;
      const manifest = { sizeBytes: Number(header?.sizeBytes), chunkBytes: header?.chunkBytes, chunkIds };
      if (isUsableManifest(manifest)) return { ...manifest, version: header?.version };
      throw new CacheError("INTERNAL", `the coordinator sent a broken manifest for ${JSON.stringify(path)}`);
    });
  }

  readChunk({ path, id, offset, sizeBytes }: Chunk, data: Buffer, signal: AbortSignal): Promise<void> {
    const chunks = [{ id: Buffer.from(id, "hex"), offset: BigInt(offset), sizeBytes }];
    return this.#patiently(signal, async () => {
      let filled = 0;
      for await (const { data: piece } of this.#call(DatasetService.method.readChunks, { path, chunks }, signal)) {
        if (filled + piece.length <= data.length) data.set(piece, filled);
        filled += piece.length;
        piece.fill(0);
      }
      if (filled === data.length) return;
      throw new CacheError("INTERNAL", `the coordinator sent ${filled} bytes for a chunk of ${data.length}`);
    });
  }

  write(): Promise<void> {
    return Promise.reject(readOnlyError());
  }

  /** There is no computing a dataset locally, so a busy coordinator is waited for. */
  #patiently<T>(signal: AbortSignal, attempt: () => Promise<T>): Promise<T> {
    return retrying(["RATE_LIMITED", "OVERLOADED"], BUSY_PATIENCE_MS, signal, attempt);
  }

  async *#call<I extends DescMessage, O extends DescMessage>(
    method: Method<I, O>,
    fields: MessageInitShape<I>,
    signal: AbortSignal,
  ): AsyncGenerator<MessageShape<O>> {
    signal.throwIfAborted();
    const request = create(method.input, { ...fields, namespace: this.host.namespace });
    const call = new AbortController();
    const stopFollowing = onAbort(signal, () => call.abort(signal.reason));
    const silence = setTimeout(() => {
      call.abort(new CacheError("UNAVAILABLE", `${method.name} has sent nothing for ${SILENCE_MS / 1000}s`));
    }, SILENCE_MS);
    try {
      for await (const response of this.host.call(method, request, call.signal)) {
        silence.refresh();
        yield response;
      }
    } catch (error) {
      throw call.signal.reason ?? error;
    } finally {
      clearTimeout(silence);
      stopFollowing();
    }
  }
}
