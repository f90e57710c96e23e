// Linear algebra and Fourier transforms, beside PyTorch 2.
import { eye, grad, randn, type Tensor, trace } from 'tracefuse';
import { cholesky, eigh, rfft, solve, svd } from 'tracefuse/math';
import { medianMs } from '../harness/job.ts';
import { python2, pytorchAllocator, run } from '../harness/launch.ts';
import { type Findings, type Setting, timeRatio } from './finding.ts';

type Routine = (...operands: Tensor[]) => Tensor[];

function definite(...shape: number[]): Tensor {
  const a = randn(shape);
  return a.matmul(a.moveAxis(-1, -2)).div(shape[1]).add(eye(shape[1]));
}

function gradientOf(f: (a: Tensor, b: Tensor) => Tensor): Routine {
  return (a, b) => [grad((x: Tensor) => f(x, b).square().sum())(a)];
}

export async function* linear({ device, budgetMs }: Setting): Findings {
  const callOf = async (f: Routine, ...given: Tensor[]): Promise<() => Promise<void>> => {
    const operands = await device.put(given);
    const program = await trace(f, ...operands).compile({ device });
    return async () => {
      const results = await program(...operands);
      await results[0].data();
      for (const result of results) result.dispose();
    };
  };
  const [large, square] = [definite(1000, 1000), randn([256, 256])];
  const cases: [name: string, atLeast: number, Routine, ...operands: Tensor[]][] = [
    ['cholesky of 1,000, with its gradient', 0.8, gradientOf(cholesky), large],
    ['solve of 1,000, with its gradient', 0.8, gradientOf(solve), large, randn([1000, 1])],
    [
      '10,000 solves of 8 × 8',
      2,
      (a, b) => [solve(a, b)],
      definite(10_000, 8, 8),
      randn([10_000, 8, 1]),
    ],
    ['rfft of 256 × 2,048', 0.7, rfft, randn([256, 2048])],
    ['eigh of 256', 0.3, eigh, square.add(square.transpose())],
    ['svd of 256', 0.3, svd, square],
  ];
  const theirs: number[] = JSON.parse(
    run(python2('peers/linear.py'), { captures: true, variables: pytorchAllocator }),
  );
  for (const [i, [name, atLeast, f, ...operands]] of cases.entries()) {
    const ms = await medianMs(await callOf(f, ...operands), budgetMs);
    yield {
      measure: `${name}, in ${ms.toFixed(2)} ms: times PyTorch's speed`,
      value: theirs[i] / ms,
      atLeast,
    };
  }
  const product: Routine = (a, b) => [a.matmul(b)];
  const [single, double] = [
    await callOf(product, large, large),
    await callOf(product, large.cast('f64'), large.cast('f64')),
  ];
  yield {
    measure: 'A matmul of 1,000 in f64, over f32',
    value: await timeRatio(double, single, budgetMs),
    atMost: 2.5,
  };
}
