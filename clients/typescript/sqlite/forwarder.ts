import type { BarrierOptions, Cache } from "../api.js";
import { type Change, loadWatermark, logStart, saveWatermark, type Watermark } from "./change-log.js";
import { Checkpoint } from "./checkpoint.js";
import { Delivery, type GapScope } from "./delivery.js";
import type { LogReader } from "./log-reader.js";
import type { Subscription } from "./subscription.js";

export interface ForwarderSettings {
  readonly name: string;
  readonly subscription: Subscription;
  readonly gapScope: GapScope;
  readonly onGap: () => void;
}

/** Carries changes from the log to the coordinator. The watermark moves only past what the coordinator accepted. */
export class Forwarder {
  readonly #cache: Cache<unknown>;
  readonly #reader: LogReader;
  readonly #settings: ForwarderSettings;
  /** A feed that follows other tables has skipped other rows, so it cannot inherit a watermark. */
  readonly #readerName: string;
  readonly #checkpoint: Checkpoint;
  #watermark: Watermark;
  #stored: Watermark | undefined;
  #metCoordinator = false;
  #unaccepted: { delivery: Delivery; next: Watermark; more: boolean } | undefined;

  constructor(cache: Cache<unknown>, reader: LogReader, settings: ForwarderSettings) {
    const { connection } = reader;
    this.#cache = cache;
    this.#reader = reader;
    this.#settings = settings;
    this.#readerName = JSON.stringify([settings.name, ...settings.subscription.tables]);
    this.#checkpoint = new Checkpoint(cache, connection.file, this.#readerName);
    this.#stored = connection.read(() => loadWatermark(connection, this.#readerName));
    this.#watermark = this.#stored ?? connection.read(() => logStart(connection));
  }

  /** Whether the file's watermark is behind. */
  get unsaved(): boolean {
    return this.#stored?.sequence !== this.#watermark.sequence || this.#stored.nonce !== this.#watermark.nonce;
  }

  /** Forwards one page. Returns false once a page read during this call has reached the end of the log. */
  async forwardPage(): Promise<boolean> {
    if (!this.#metCoordinator) {
      this.#watermark = (await this.#checkpoint.load()) ?? this.#watermark;
      await this.#checkpoint.save(this.#watermark);
      this.#metCoordinator = true;
    }
    const retrying = this.#unaccepted !== undefined;
    if (this.#unaccepted === undefined) {
      const page = this.#reader.read(this.#watermark);
      if (page === undefined) return false;
      if (page.gap) this.#settings.onGap();
      const delivery = new Delivery(page.gap ? this.#everything() : page.changes, this.#settings.gapScope);
      this.#unaccepted = { delivery, next: page.next, more: page.more || page.gap };
    }
    const { delivery, next, more } = this.#unaccepted;
    await delivery.send(this.#cache);
    if (next.sequence !== this.#watermark.sequence || next.nonce !== this.#watermark.nonce) {
      await this.#checkpoint.save(next);
    }
    this.#watermark = next;
    this.#unaccepted = undefined;
    return more || retrying;
  }

  /** Waits for the mirrors to apply everything forwarded so far. */
  awaitMirrors(): Promise<void> {
    const barrier: BarrierOptions = { waitForMirrors: true };
    return this.#checkpoint.save(this.#watermark, barrier);
  }

  save(): void {
    const { connection } = this.#reader;
    connection.write(() => saveWatermark(connection, this.#readerName, this.#watermark));
    this.#stored = this.#watermark;
  }

  #everything(): Change[] {
    const { tables, tags } = this.#settings.subscription;
    return [...tables, ...tags.map(({ target }) => target)].map((target) => ({ target, key: undefined }));
  }
}
