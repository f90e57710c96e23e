// A neural ODE: a network learns the field of a damped pendulum from one noisy swing.
import { linspace, randn, seed, stack, type Tensor, tensor } from 'tracefuse';
import { odeSolve } from 'tracefuse/math';
import { Chain, Dense, mse, tanh } from 'tracefuse/nn';
import { adam, setup, train } from 'tracefuse/train';
import { writeChart } from './chart.ts';
import { readOptions } from './options.ts';

const { epochs, device, out } = readOptions({ epochs: 1500 });
function pendulum(_: Tensor, state: Tensor): Tensor {
  const [angle, speed] = [state.slice(0), state.slice(1)];
  return stack([speed, angle.sin().add(speed.mul(0.2)).neg()]);
}
seed(0);
const [start, times] = [tensor([2.5, 0]), linspace(0, 15, 61)];
const seen = odeSolve(pendulum, start, times).add(randn([61, 2]).mul(0.02));

const field = new Chain(new Dense(2, 32), tanh, new Dense(32, 2));
const follow = (m: Chain, from: Tensor, at: Tensor): Tensor =>
  odeSolve((_, y: Tensor) => m.forward(y) as Tensor, from, at, {
    rtol: 1e-4,
    atol: 1e-5,
    maxSteps: 200,
  });

// Short stretches from every point are far easier to fit than the whole swing.
const stretches = stack(
  [0, 1, 2, 3, 4, 5, 6, 7, 8].map((step) => seen.slice([step, step + 53], null)),
);
const loss = (m: Chain, y: Tensor): Tensor =>
  mse(follow(m, y.slice(0, null, null), times.slice([0, 9])), y);
await train(loss, field, [[stretches]], setup(adam({ lr: 0.01 }), field), {
  epochs,
  device,
  progress: false,
});

const fine = linspace(0, 25, 251);
const [wanted, found] = [odeSolve(pendulum, start, fine), follow(field, start, fine)];
console.log(
  `error ${(await mse(found, wanted).sqrt().item()).toFixed(3)} (root mean square, to time 25)`,
);
await writeChart(`${out}/neural-ode.svg`, [
  { x: fine, y: found.slice(null, 0), style: 'line', label: 'learnt angle' },
  { x: fine, y: wanted.slice(null, 0), style: 'dashes', label: 'truth' },
  { x: times, y: seen.slice(null, 0), style: 'dots', label: 'data' },
]);
