const MIN_DELETES_PER_COPY = 128;

/**
 * A Map for entries that come and go by the thousand each second.
 *
 * V8 links a Map's every worn-out table, contents and all, to its successor. Once one of them has reached the old
 * generation, minor collections must keep the whole chain, and take several times as long. Starting a new Map now and
 * then cuts the chain, at a constant cost for each delete.
 */
export class ChurningMap<Key, Value> {
  #map = new Map<Key, Value>();
  #deletes = 0;

  get size(): number {
    return this.#map.size;
  }

  has(key: Key): boolean {
    return this.#map.has(key);
  }

  get(key: Key): Value | undefined {
    return this.#map.get(key);
  }

  set(key: Key, value: Value): void {
    this.#map.set(key, value);
  }

  delete(key: Key): boolean {
    if (!this.#map.delete(key)) return false;
    if (++this.#deletes >= Math.max(MIN_DELETES_PER_COPY, 4 * this.#map.size)) {
      this.#map = new Map(this.#map);
      this.#deletes = 0;
    }
    return true;
  }

  /** Oldest first. Take a copy before a loop that changes the map, since an iterator may not see the changes. */
  keys(): Iterable<Key> {
    return this.#map.keys();
  }

  /** As `keys`. */
  values(): Iterable<Value> {
    return this.#map.values();
  }
}
