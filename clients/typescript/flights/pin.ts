import { Outcome, State } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type { Reading } from "../mirror/mirror.js";
import type { Parts } from "../parts.js";

/** One pin at the coordinator, shared by a flight's callers: delivered if any of them delivers, else failed. */
export class Pin {
  readonly #parts: Parts;
  readonly #key: string;
  readonly #token: string;
  readonly #reading: Reading | undefined;
  #holders = 1;
  #released: Promise<void> | undefined;

  /** Its maker holds it first. `reading` enters the mirror once the entry is DELIVERED. */
  constructor(parts: Parts, key: string, token: string, reading: Reading | undefined) {
    this.#parts = parts;
    this.#key = key;
    this.#token = token;
    this.#reading = reading;
  }

  hold(): void {
    this.#holders++;
  }

  /** Ends one hold. It never rejects: the coordinator counts a report that is lost as a failed delivery. */
  report(delivered: boolean): Promise<void> | undefined {
    this.#holders--;
    if (delivered || this.#holders === 0) this.#released ??= this.#release(delivered).catch(() => {});
    return this.#released;
  }

  async #release(delivered: boolean): Promise<void> {
    const { state } = await this.#parts.connection.send("release", {
      $typeName: "oncecache.v1.ReleaseRequest",
      namespace: "",
      key: this.#key,
      pin: this.#token,
      outcome: delivered ? Outcome.DELIVERED : Outcome.FAILED,
    }).response;
    if (state === State.DELIVERED && this.#reading !== undefined) this.#parts.mirror.admit(this.#reading);
  }
}
