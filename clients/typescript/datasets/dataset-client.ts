import { Readable } from "node:stream";
import { isUint8Array } from "node:util/types";
import { onAbort } from "../abort.js";
import { durationArgument, optionsArgument, signalArgument } from "../arguments.js";
import { CacheError, invalid, kindOf } from "../error.js";
import type { DatasetStatus, Datasets, RangeOptions, StageOptions } from "./api.js";
import { type Range, readRange, streamRange } from "./file-reads.js";
import { statusOf } from "./holdings.js";
import type { Keeper } from "./keeper.js";
import { byteCountArgument, pathArgument } from "./options.js";
import { unlessAborted } from "./retry.js";
import { Staging } from "./staging.js";

function rangeArgument(name: string, path: unknown, options: unknown): Range {
  const { offset, length, signal } = optionsArgument(name, options, ["offset", "length", "signal"]);
  return {
    path: pathArgument(path),
    offset: byteCountArgument("offset", offset, 0),
    length: byteCountArgument("length", length, Number.POSITIVE_INFINITY),
    signal: signalArgument(signal),
  };
}

/** `cache.datasets`: each call checks its arguments and hands over. */
export class DatasetClient implements Datasets {
  readonly #keeper: Keeper;

  constructor(keeper: Keeper) {
    this.#keeper = keeper;
  }

  async read(path: string, options?: RangeOptions): Promise<Buffer> {
    const range = rangeArgument("read", path, options);
    range.signal?.throwIfAborted();
    return unlessAborted(readRange(this.#keeper.tiers, range), range.signal);
  }

  createReadStream(path: string, options?: RangeOptions): Readable {
    const range = rangeArgument("createReadStream", path, options);
    return Readable.from(streamRange(this.#keeper.tiers, range), { objectMode: false, signal: range.signal });
  }

  async write(path: string, data: Uint8Array): Promise<void> {
    const file = pathArgument(path);
    if (!isUint8Array(data)) throw invalid(`data must be bytes: got ${kindOf(data)}`);
    const { source, closing } = this.#keeper.context;
    const staged = (await this.#keeper.tiers()).holdings?.snapshotOver(file);
    if (staged !== undefined) {
      throw invalid(
        `${JSON.stringify(file)} is in a staged snapshot, where the write would not be seen: release it first`,
      );
    }
    // A write that failed may have taken effect too.
    await source.write(file, data, closing).finally(() => this.#keeper.current?.manifests.forget(file));
  }

  async stage(path: string, options?: StageOptions): Promise<DatasetStatus> {
    const folder = pathArgument(path);
    const {
      timeout,
      signal,
      onProgress = () => {},
    } = optionsArgument("stage", options, ["timeout", "signal", "onProgress"]);
    if (typeof onProgress !== "function") throw invalid(`onProgress must be a function: got ${kindOf(onProgress)}`);
    const timeoutMs = durationArgument("timeout", timeout);
    const stop = new AbortController();
    const cleanUps: (() => void)[] = [];
    const stopWith = (cause: AbortSignal | undefined): void => {
      if (cause?.aborted) stop.abort(cause.reason);
      else if (cause) cleanUps.push(onAbort(cause, () => stop.abort(cause.reason)));
    };
    stopWith(signalArgument(signal));
    if (timeoutMs > 0) {
      const late = new CacheError("CANCELLED", `staging took longer than ${timeout}; stage it again to resume`);
      cleanUps.push(this.#keeper.context.host.clock.after(timeoutMs, () => stop.abort(late)));
    }
    const run = async (): Promise<DatasetStatus> => {
      await this.#keeper.tiers();
      // Dead pools count against the node's limit until they are gone.
      await this.#keeper.cleaned;
      const tiers = await this.#keeper.tiers();
      stopWith(tiers.ended);
      return tiers.turns.run(() => new Staging(tiers, folder, stop.signal, (progress) => onProgress(progress)).run());
    };
    return unlessAborted(
      run().finally(() => {
        for (const cleanUp of cleanUps) cleanUp();
      }),
      stop.signal,
    );
  }

  async status(path = ""): Promise<DatasetStatus[]> {
    const folder = pathArgument(path);
    const { holdings } = await this.#keeper.tiers();
    return holdings?.within(folder).map((staged) => statusOf(staged, holdings.disk.pool.id)) ?? [];
  }

  async release(path: string): Promise<boolean> {
    const folder = pathArgument(path);
    const tiers = await this.#keeper.tiers();
    return tiers.turns.run(async () => {
      // The next read is of the source as it is now, not as some manifest from before the snapshot had it.
      tiers.manifests.outdate({ kind: "prefix", value: folder });
      return !tiers.ended.aborted && (await tiers.holdings?.release(folder)) === true;
    });
  }

  async releaseAll(): Promise<void> {
    await this.release("");
  }
}
