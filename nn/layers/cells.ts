import { zeros, type Shape, type Tensor } from '../../tracer/index.ts';
import { describe, sameShape } from '../../tracer/internal.ts';
import { checkOptions, checkSizes } from '../arguments.ts';
import { tanh, type Activation } from '../functional/activations.ts';
import { elmanRecurrence, gruRecurrence, lstmRecurrence } from '../functional/recurrence.ts';
import { stepOnce, type Recurrence } from '../functional/recurrence.ts';
import { initialWeight, type Init } from '../init.ts';
import { Layer } from '../layer.ts';
import { checkFeatures, checkTensor, misfit, placed } from '../misfit.ts';
import { initialBias } from './affine.ts';

export interface CellOptions {
  /** Whether to add the two biases, which start at 0. True unless given. */
  readonly bias?: boolean;
  /** Makes both weights: `glorotUniform` unless given. */
  readonly init?: Init;
  /** Makes `weightHh` instead of `init`. */
  readonly recurrentInit?: Init;
}

export interface RNNCellOptions extends CellOptions {
  /** `tanh` unless given. */
  readonly activation?: Activation;
}

/** An LSTM's hidden vector and its cell. */
export type LSTMState = [hidden: Tensor, cell: Tensor];

export const cellOptions = ['bias', 'init', 'recurrentInit'];

/** The weights of one recurrent layer in one direction, with the gates stacked as in PyTorch. */
export abstract class Gated extends Layer {
  /** `[gates * hidden, inputs]` */
  weightIh: Tensor;
  /** `[gates * hidden, hidden]` */
  weightHh: Tensor;
  /** Undefined with `bias: false`, as is `biasHh`. */
  biasIh: Tensor;
  biasHh: Tensor;

  constructor(gates: number, inputs: number, hidden: number, options: CellOptions) {
    super();
    checkSizes(`new ${new.target.name}(inputs, hidden)`, { inputs, hidden });
    const { bias, init, recurrentInit = init } = options;
    this.weightIh = initialWeight([gates * hidden, inputs], init);
    this.weightHh = initialWeight([gates * hidden, hidden], recurrentInit);
    this.biasIh = initialBias(bias, [gates * hidden], this.weightIh.dtype);
    this.biasHh = initialBias(bias, [gates * hidden], this.weightIh.dtype);
  }

  override describe(): string {
    return `${super.describe()} ${this.weightIh.shape[1]} → ${this.weightHh.shape[1]}`;
  }
}

/** A state as a list, with each part in one of `shapes`. */
export function checkedState(
  layer: Gated,
  { parts }: Recurrence,
  state: Tensor | readonly Tensor[],
  shapes: readonly Shape[],
): Tensor[] {
  const list = [state].flat();
  if (list.length !== parts) {
    const expected = parts === 1 ? 'one tensor' : 'a pair [hidden, cell]';
    throw new TypeError(`${placed(layer.describe())} takes ${expected} as its state.`);
  }
  for (const part of list) {
    checkTensor(layer.describe(), part);
    if (shapes.some((shape) => sameShape(part.shape, shape))) continue;
    const fix = 'Leave the state out to start from zeros, as when the batch size changes.';
    throw misfit(layer.describe(), part, `its state must be ${describe(shapes[0])}`, fix);
  }
  return list;
}

function step(
  cell: Gated,
  recurrence: Recurrence,
  x: Tensor,
  state: Tensor | readonly Tensor[] | undefined,
): Tensor[] {
  checkFeatures(cell.describe(), x, cell.weightIh.shape[1]);
  const shape = x.shape.with(-1, cell.weightHh.shape[1]);
  const current = state
    ? checkedState(cell, recurrence, state, [shape])
    : Array.from({ length: recurrence.parts }, () => zeros(shape, cell.weightHh.dtype));
  return stepOnce(recurrence, cell, x, current);
}

/** One step of an `RNN`. */
export class RNNCell extends Gated {
  activation: Activation;

  constructor(inputs: number, hidden: number, options: RNNCellOptions = {}) {
    checkOptions('RNNCell', options, [...cellOptions, 'activation']);
    super(1, inputs, hidden, options);
    this.activation = options.activation ?? tanh;
  }

  /** The next state, for `x` of `[N, inputs]`. The state starts at zero. */
  forward(x: Tensor, state?: Tensor): Tensor {
    return step(this, elmanRecurrence(this.activation), x, state)[0];
  }
}

/** One step of a `GRU`. Its gates are reset, update and new. */
export class GRUCell extends Gated {
  constructor(inputs: number, hidden: number, options: CellOptions = {}) {
    checkOptions('GRUCell', options, cellOptions);
    super(3, inputs, hidden, options);
  }

  /** The next state, for `x` of `[N, inputs]`. The state starts at zero. */
  forward(x: Tensor, state?: Tensor): Tensor {
    return step(this, gruRecurrence, x, state)[0];
  }
}

/** One step of an `LSTM`. Its gates are input, forget, cell and output. */
export class LSTMCell extends Gated {
  constructor(inputs: number, hidden: number, options: CellOptions = {}) {
    checkOptions('LSTMCell', options, cellOptions);
    super(4, inputs, hidden, options);
  }

  /** The next state, for `x` of `[N, inputs]`. The state starts at zero. */
  forward(x: Tensor, state?: readonly Tensor[]): LSTMState {
    return step(this, lstmRecurrence, x, state) as LSTMState;
  }
}
