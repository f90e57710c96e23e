// Cooley and Tukey's splitting, down to lengths that one matmul transforms. So the time goes to
// `contract`, and since all of it is linear, its derivative is the transposed transform.
import { concat, type DType, type Tensor, tensor } from '../../tracer/index.ts';
import { range, sizeOf } from '../../tracer/internal.ts';
import { stored } from '../operands.ts';

export type Complex = [re: Tensor, im: Tensor];
/** With no imaginary part, half of the first step's work is spared. */
export type Signal = readonly [re: Tensor, im?: Tensor];

const longestDirect = 64;
/** Up to here, a matmul is quicker than a prime's three transforms. */
const longestPrime = 256;

/** exp(-2πi turns / whole), exact at each quarter of a turn. */
function root(turns: number, whole: number): [number, number] {
  const quarters = (4 * (turns % whole)) / whole;
  if (Number.isInteger(quarters)) return [[1, 0, -1, 0][quarters], [0, -1, 0, 1][quarters]];
  return [Math.cos((Math.PI * quarters) / 2), -Math.sin((Math.PI * quarters) / 2)];
}

function roots(
  shape: number[],
  dtype: DType,
  turnsAt: (index: number) => number,
  whole: number,
): Complex {
  const [re, im] = [0, 1].map(() => new Float64Array(sizeOf(shape)));
  for (let i = 0; i < re.length; i++) [re[i], im[i]] = root(turnsAt(i), whole);
  return [tensor(re, { shape, dtype }), tensor(im, { shape, dtype })];
}

function times([a, b]: Signal, [c, d]: Complex): Complex {
  return b ? [a.mul(c).sub(b.mul(d)), a.mul(d).add(b.mul(c))] : [a.mul(c), a.mul(d)];
}

/** The real matrix that takes the parts, end to end, to the first `count` real and then imaginary results. */
function matrixFor(n: number, count: number, parts: number, dtype: DType): Tensor {
  const data = new Float64Array(parts * n * 2 * count);
  const table = range(0, n).map((turns) => root(turns, n));
  for (let j = 0; j < n; j++) {
    for (let k = 0; k < count; k++) {
      const [cos, sin] = table[(j * k) % n];
      [data[2 * j * count + k], data[(2 * j + 1) * count + k]] = [cos, sin];
      if (parts === 2)
        [data[2 * (n + j) * count + k], data[(2 * (n + j) + 1) * count + k]] = [-sin, cos];
    }
  }
  return tensor(data, { shape: [parts * n, 2 * count], dtype });
}

function direct([re, im]: Signal, count: number): Complex {
  const matrix = matrixFor(re.shape.at(-1)!, count, im ? 2 : 1, re.dtype);
  return (im ? concat([re, im], -1) : re).matmul(matrix).split(2, -1) as Complex;
}

/** The factor to take out first, so that all steps are about as long. It is `n` for a prime. */
function radixOf(n: number): number {
  const ideal = n ** (1 / Math.ceil(Math.log(n) / Math.log(longestDirect) - 1e-9));
  const divisors = range(2, Math.floor(Math.sqrt(n)) + 1)
    .filter((each) => n % each === 0)
    .flatMap((each) => [each, n / each]);
  const distance = (each: number): number => Math.abs(Math.log(each / ideal));
  return divisors.reduce(
    (best, each) => (best === n || distance(each) < distance(best) ? each : best),
    n,
  );
}

/** Bluestein's form: a convolution with a chirp, at a length that splits well. */
function byChirp(z: Signal, count: number): Complex {
  const [{ dtype, rank }, n] = [z[0], z[0].shape.at(-1)!];
  const unit = 2 ** Math.floor(Math.log2(n) - 2);
  const length = unit * Math.ceil((2 * n - 1) / unit);
  const squared = (i: number): number => Number(BigInt(i) ** 2n % BigInt(2 * n));
  const chirp = roots([n], dtype, squared, 2 * n);
  const widths = range(0, rank).map((axis) => [0, axis === rank - 1 ? length - n : 0]);
  const spectrum = dft(times(z, chirp).map((part) => part.pad(widths)) as Complex, length);
  // No result that is kept meets the filter's middle, so that may be anything.
  const [filterRe, filterIm] = roots(
    [length],
    dtype,
    (i) => squared(Math.min(i, length - i)),
    2 * n,
  );
  const [re, im] = times(spectrum, dft([filterRe, filterIm.neg()], length));
  const [backIm, backRe] = dft([im, re], count);
  return times(
    [backRe.div(length), backIm.div(length)],
    chirp.map((part) => part.slice([0, count])) as Complex,
  );
}

/** The first `count` terms of the discrete Fourier transform along the last axis. */
export function dft(z: Signal, count: number): Complex {
  const [{ shape, dtype }, n] = [z[0], z[0].shape.at(-1)!];
  const radix = n <= longestDirect ? n : radixOf(n);
  if (radix === n) return n <= longestPrime ? direct(z, count) : byChirp(z, count);

  const [batch, rest] = [shape.slice(0, -1), n / radix];
  const each = <Parts extends Signal>(parts: Parts, f: (part: Tensor) => Tensor): Parts =>
    parts.map((part) => part && f(part)) as never;
  const strided = dft(
    each(z, (part) => part.reshape([...batch, radix, rest]).moveAxis(-2, -1)),
    radix,
  );
  const twiddles = roots([rest, radix], dtype, (i) => Math.floor(i / radix) * (i % radix), n);
  const kept = Math.ceil(count / radix);
  const terms = dft(
    each(times(strided, twiddles), (part) => part.moveAxis(-2, -1)),
    kept,
  );
  return each(terms, (part) =>
    stored(part.moveAxis(-2, -1))
      .reshape([...batch, kept * radix])
      .slice(...batch.map(() => null), [0, count]),
  );
}
