import * as nn from '../../nn/index.ts';
import { type Shape, type Tensor, zeros } from '../../tracer/index.ts';
import type { Config } from '../config.ts';
import type { Names } from '../model.ts';

/** For weights that are about to be read. Zeros take no memory, and draw no random numbers. */
export const init = (shape: Shape): Tensor => zeros(shape);

export function repeat<T>(count: number, make: (index: number) => T): T[] {
  return Array.from({ length: count }, (_, index) => make(index));
}

export function within(ours: string, theirs: string, names: Names): Names {
  return Object.fromEntries(
    Object.entries(names).map(([path, name]) => [`${ours}.${path}`, `${theirs}.${name}`]),
  );
}

const activations: Readonly<Record<string, nn.Activation>> = {
  gelu: nn.geluErf,
  gelu_python: nn.geluErf,
  gelu_new: nn.gelu,
  gelu_fast: nn.gelu,
  gelu_accurate: nn.gelu,
  gelu_pytorch_tanh: nn.gelu,
  quick_gelu: (x) => x.mul(nn.sigmoid(x.mul(1.702))),
  relu: nn.relu,
  relu2: (x) => nn.relu(x).square(),
  relu6: nn.relu6,
  leaky_relu: (x) => nn.leakyRelu(x, 0.01),
  silu: nn.swish,
  swish: nn.swish,
  mish: nn.mish,
  sigmoid: nn.sigmoid,
  tanh: nn.tanh,
  linear: (x) => x,
};

export function activationOf(config: Config, field: string, fallback: string): nn.Activation {
  return config.choice(field, activations, fallback);
}
