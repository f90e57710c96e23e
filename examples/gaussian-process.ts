// A Gaussian process, whose three settings are chosen to make the data most likely.
import { eye, linspace, rand, randn, seed, type Tensor, tensor } from 'tracefuse';
import { cholesky, solveTriangular } from 'tracefuse/math';
import { minimize } from 'tracefuse/train';
import { writeChart } from './chart.ts';
import { readOptions } from './options.ts';

const { epochs, device, out } = readOptions({ epochs: 100 });
const truth = (x: Tensor): Tensor => x.mul(2).sin().add(x.mul(0.3));
seed(0);
const x = rand([40]).mul(6).sub(3);
const y = truth(x).add(randn([40]).mul(0.2));

// Logarithms, so that the settings stay positive.
const start = { length: tensor(0), height: tensor(0), noise: tensor(-1) };
type Logs = typeof start;

function covariance({ length, height }: Logs, a: Tensor, b: Tensor): Tensor {
  return height.mul(2).sub(a.unsqueeze(1).sub(b).div(length.exp()).square().div(2)).exp();
}
const factorOf = (logs: Logs): Tensor =>
  cholesky(covariance(logs, x, x).add(eye(x.size).mul(logs.noise.mul(2).exp())));
const whitened = (factor: Tensor, b: Tensor): Tensor => solveTriangular(factor, b, { lower: true });

function surprise(logs: Logs): Tensor {
  const factor = factorOf(logs);
  return whitened(factor, y).square().div(2).add(factor.diagonal().log()).mean();
}
const { x: logs, converged } = await minimize(surprise, start, {
  iterations: epochs,
  tolerance: 1e-3,
  device,
});
console.log(`converged ${converged}, noise ${(await logs.noise.exp().item()).toFixed(3)}`);

const grid = linspace(-4, 4, 161);
const factor = factorOf(logs);
const weights = whitened(factor, covariance(logs, x, grid));
const mean = whitened(factor, y).matmul(weights);
const spread = logs.height.mul(2).exp().sub(weights.square().sum(0)).sqrt();
await writeChart(`${out}/gaussian-process.svg`, [
  { x: grid, y: mean, style: 'line', label: 'mean' },
  { x: grid, y: mean.add(spread.mul(2)), style: 'faint', label: '2 deviations' },
  { x: grid, y: mean.sub(spread.mul(2)), style: 'faint' },
  { x: grid, y: truth(grid), style: 'dashes', label: 'truth' },
  { x, y, style: 'dots', label: 'data' },
]);
