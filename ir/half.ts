// IEEE half precision, and bfloat16. A library's call for each element would be a hundred times slower.

type Words = Uint16Array | Uint32Array;

const single = new Float32Array(1);
const word = new Int32Array(single.buffer);

/** The nearest f16, with ties to even. */
export function roundToHalf(value: number): number {
  const size = Math.abs(value);
  if (!(size < 65520)) return value * Infinity;
  // A sum with this keeps only the bits that an f16 of that size has.
  single[0] = size;
  word[0] = Math.max(word[0] & 0x7f800000, 0x38800000) + (42 << 23);
  const rounder = single[0];
  return Math.sign(value) * (size + rounder - rounder);
}

/** Rounds each value to the nearest f16, with ties to even. */
export function packHalves(values: ArrayLike<number>, halves: Words): void {
  const singles = values instanceof Float32Array ? values : new Float32Array(values);
  const words = new Int32Array(singles.buffer, singles.byteOffset, singles.length);
  for (let i = 0; i < words.length; i++) {
    const size = words[i] & 0x7fffffff;
    const sign = (words[i] >>> 16) & 0x8000;
    if (size < 0x38800000) {
      // Adding 2⁵² leaves no bits for a fraction, so the sum is rounded.
      halves[i] = sign | (Math.abs(singles[i]) * 2 ** 24 + 2 ** 52 - 2 ** 52);
    } else if (size < 0x47800000) {
      halves[i] = sign | ((size - 0x38000000 + 0xfff + ((size >>> 13) & 1)) >>> 13);
    } else {
      halves[i] = size > 0x7f800000 ? 0x7e00 : sign | 0x7c00;
    }
  }
}

let valueOfHalf: Float32Array | undefined;

export function unpackHalves(halves: Words, values: Record<number, number>): void {
  const table = (valueOfHalf ??= new Float32Array(2 ** 16).map((_, bits) => {
    const [exponent, fraction] = [(bits >> 10) & 31, bits & 1023];
    const finite = exponent ? (1024 + fraction) * 2 ** (exponent - 25) : fraction * 2 ** -24;
    const size = exponent < 31 ? finite : fraction ? NaN : Infinity;
    return bits >> 15 ? -size : size;
  }));
  for (let i = 0; i < halves.length; i++) values[i] = table[halves[i]];
}

/** The bits of the nearest bf16 to the f32 with these, with ties to even. */
function brainBits(bits: number): number {
  return (bits & 0x7fffffff) > 0x7f800000 ? 0x7fc0 : (bits + 0x7fff + ((bits >>> 16) & 1)) >>> 16;
}

/** By way of f32, as processors and PyTorch do it. */
export function roundToBrain(value: number): number {
  single[0] = value;
  word[0] = brainBits(word[0]) << 16;
  return single[0];
}

export function packBrains(values: ArrayLike<number>, halves: Words): void {
  const singles = values instanceof Float32Array ? values : new Float32Array(values);
  const words = new Int32Array(singles.buffer, singles.byteOffset, singles.length);
  for (let i = 0; i < words.length; i++) halves[i] = brainBits(words[i]);
}

export function unpackBrains(halves: Words, values: ArrayBufferView): void {
  const words = new Int32Array(values.buffer, values.byteOffset, halves.length);
  for (let i = 0; i < halves.length; i++) words[i] = halves[i] << 16;
}
