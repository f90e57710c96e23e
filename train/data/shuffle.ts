/** Gives whole numbers below `bound`. */
export type Draw = (bound: number) => number;

/** Draws that depend on the seed and the epoch alone, so that two numbers can resume a loader. */
export function drawsFor(seed: number, epoch: number): Draw {
  const key = mix(mix(seed) ^ mix(Math.floor(seed / 2 ** 32) + 1) ^ mix(mix(epoch) + 2));
  let counter = 0;
  const word = (): number => mix(mix(counter++) ^ key);
  return (bound) => Math.floor(((word() * 2 ** 21 + (word() >>> 11)) / 2 ** 53) * bound);
}

/** The numbers below `length`: in order, or shuffled if there are draws. */
export function ordering(length: number, draw?: Draw): Int32Array {
  const order = new Int32Array(length).map((_, index) => index);
  for (let last = length - 1; draw && last > 0; last--) {
    const pick = draw(last + 1);
    [order[last], order[pick]] = [order[pick], order[last]];
  }
  return order;
}

/** Shuffles a stream by holding `capacity` items and passing on a random one at a time. */
export class ShuffleBuffer<Item> {
  readonly #held: Item[] = [];
  readonly #capacity: number;
  readonly #draw: Draw;

  constructor(capacity: number, draw: Draw) {
    this.#capacity = capacity;
    this.#draw = draw;
  }

  /** Takes an item, and gives back another once full. */
  push(item: Item): Item[] {
    this.#held.push(item);
    return this.#held.length >= this.#capacity ? [this.#take()] : [];
  }

  *drain(): Generator<Item> {
    while (this.#held.length > 0) yield this.#take();
  }

  #take(): Item {
    const pick = this.#draw(this.#held.length);
    const item = this.#held[pick];
    this.#held[pick] = this.#held.at(-1)!;
    this.#held.pop();
    return item;
  }
}

/** A bijection on 32-bit words in which every input bit affects every output bit. */
function mix(value: number): number {
  let word = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  word = Math.imul(word ^ (word >>> 13), 0xc2b2ae35);
  return (word ^ (word >>> 16)) >>> 0;
}
