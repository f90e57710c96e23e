// A first tour: tensors, gradients, second derivatives and a hand-written training loop.
import { grad, hessian, linspace, seed, tensor, trace, valueAndGrad, type Tensor } from 'tracefuse';
import { Chain, Dense, mse, tanh } from 'tracefuse/nn';
import { adam, setup, update } from 'tracefuse/train';
import { readOptions } from './options.ts';

const { epochs, device } = readOptions({ epochs: 1000 });

// Operations run at once. Only reading a value is asynchronous.
const matrix = tensor([
  [1, 2],
  [3, 4],
]);
console.log('matrix squared', await matrix.matmul(matrix).array());

// grad turns a function into its derivative, so it can be applied again.
const cube = (x: Tensor): Tensor => x.pow(3);
console.log('slope of x³ at 2:', await grad(cube)(tensor(2)).item());
console.log('its curvature:', await grad(grad(cube))(tensor(2)).item());
const bowl = (v: Tensor): Tensor => v.mul(matrix.matmul(v)).sum();
console.log('Hessian of vᵀMv', await hessian(bowl)(tensor([0, 0])).array());

// A model is a tree of tensors, and its gradient is a tree of the same form.
seed(0);
const model = new Chain(new Dense(1, 16, { activation: tanh }), new Dense(16, 1));
const opt = setup(adam({ lr: 0.02 }), model);

// trace records forward, backward and update as one graph, and compile fuses it.
const step = await trace((x: Tensor, y: Tensor) => {
  const [loss, grads] = valueAndGrad((m: Chain) => mse(m.forward(x), y))(model);
  update(opt, model, grads);
  return loss;
}).compile({ device });

const inputs = linspace(-3, 3, 64).reshape([-1, 1]);
const targets = inputs.sin();
for (let epoch = 1; epoch <= epochs; epoch++) {
  const loss = await step(inputs, targets);
  if (epoch % 200 === 0) console.log(`step ${epoch}: loss ${(await loss.item()).toPrecision(3)}`);
}
const guess = await model.forward(tensor([[1]])).item();
console.log(`sin 1 is ${Math.sin(1).toFixed(3)}; the model says ${guess.toFixed(3)}`);
