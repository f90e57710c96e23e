import { tensor, trace, type DeviceChoice, type Tensor } from '../../tracer/index.ts';
import { nameOf } from './case.ts';
import { elementwiseCases } from './elementwise-cases.ts';
import { randomNumbers, ulpsBetween } from './numbers.ts';

export const approximated = elementwiseCases.filter((op) => op.ulps !== undefined);

/** Below this, a GPU may flush an intermediate value to zero. */
const leastOnGpu = 2 ** -100;

/** Pairs of f32: of any bits, on three everyday scales, and with a power anywhere in range. */
function samplePairs(count: number): [Float32Array, Float32Array] {
  const random = randomNumbers(1);
  const within = (limit: number): number => (2 * random() - 1) * limit;
  const anyBits = (): number => new Float32Array(Uint32Array.of(random() * 2 ** 32).buffer)[0];
  const draw = (kind: number): number =>
    kind === 0 ? anyBits() : within([1.2, 10, 110][kind - 1]);
  const x = Float32Array.from({ length: count }, (_, i) => draw(i % 4));
  const y = x.map((base, i) =>
    i % 5 === 4 ? within(100) / Math.log(Math.abs(base)) : draw(i % 5),
  );
  return [x, y];
}

/** The worst error of each approximated f32 op on these pairs, in units in the last place. */
function worstErrors(
  results: ReadonlyMap<string, ArrayLike<number>>,
  [x, y]: readonly ArrayLike<number>[],
  isGpu: boolean,
): Record<string, number> {
  const errors = approximated.map((op) => {
    const actual = results.get(nameOf(op))!;
    let worst = 0;
    for (let i = 0; i < x.length; i++) {
      const exact = Number(op.formula(x[i], y[i]));
      if (isGpu && [x[i], y[i], exact].some((v) => v !== 0 && Math.abs(v) < leastOnGpu)) continue;
      worst = Math.max(worst, ulpsBetween(actual[i], exact, 'f32'));
    }
    return [nameOf(op), worst];
  });
  return Object.fromEntries(errors);
}

export async function measure(
  device: DeviceChoice,
  count: number,
): Promise<Record<string, number>> {
  const pairs = samplePairs(count);
  const all = (x: Tensor, y: Tensor): Tensor[] => approximated.flatMap((op) => op.run(x, y));
  const program = await trace(all).compile({ device });
  const outputs = await program(tensor(pairs[0]), tensor(pairs[1]));
  const values = await Promise.all(outputs.map((output) => output.data()));
  program.dispose();
  const results = new Map(approximated.map((op, at) => [nameOf(op), values[at]]));
  return worstErrors(results, pairs, program.device.kind === 'webgpu');
}
