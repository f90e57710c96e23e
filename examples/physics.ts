// A physics-informed network solves u'' + u' + 100 u = 0 from u(0) = 1, u'(0) = 0, with no data.
import { grad, linspace, seed, type Tensor, zeros } from 'tracefuse';
import { Chain, Dense, tanh } from 'tracefuse/nn';
import { adam, minimize, setup, train } from 'tracefuse/train';
import { writeChart } from './chart.ts';
import { readOptions } from './options.ts';

type Curve = (t: Tensor) => Tensor;

const { epochs, device, out } = readOptions({ epochs: 2000 });
seed(0);
const model = new Chain(new Dense(1, 32), tanh, new Dense(32, 32), tanh, new Dense(32, 1));
const curveOf =
  (m: Chain): Curve =>
  (t) =>
    m.forward(t.mul(4).sub(4)) as Tensor;
// Each value depends on its own time alone, so the gradient of their sum holds their slopes.
const slopeOf = (u: Curve): Curve => grad((t: Tensor) => u(t).sum());

function loss(m: Chain, t: Tensor): Tensor {
  const [u, origin] = [curveOf(m), zeros([1, 1])];
  const speed = slopeOf(u);
  const residual = slopeOf(speed)(t).add(speed(t)).div(100).add(u(t));
  const start = u(origin).sub(1).square().add(speed(origin).div(10).square());
  return residual.square().mean().mul(10).add(start.sum());
}

const t = linspace(0, 2, 128).unsqueeze(1);
const angle = t.mul(Math.sqrt(99.75));
const exact = t
  .mul(-0.5)
  .exp()
  .mul(angle.cos().add(angle.sin().mul(0.5 / Math.sqrt(99.75))));

await train(loss, model, [[t]], setup(adam({ lr: 3e-3 }), model), {
  epochs,
  device,
  progress: false,
});
const { x: polished } = await minimize((m) => loss(m, t), model, { iterations: epochs, device });

const [rough, fine] = [curveOf(model)(t), curveOf(polished)(t)];
for (const [name, u] of Object.entries({ Adam: rough, 'L-BFGS': fine }))
  console.log(`largest error after ${name} ${(await u.sub(exact).abs().max().item()).toFixed(4)}`);
await writeChart(`${out}/physics.svg`, [
  { x: t, y: rough, style: 'faint', label: 'after Adam' },
  { x: t, y: fine, style: 'line', label: 'after L-BFGS' },
  { x: t, y: exact, style: 'dashes', label: 'exact' },
]);
