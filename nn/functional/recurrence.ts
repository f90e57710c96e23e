import { arange, scan, type Tensor, where } from '../../tracer/index.ts';
import { composite, fuse } from '../../tracer/internal.ts';
import { relu, sigmoid, tanh, type Activation } from './activations.ts';
import { linear } from './linear.ts';
import { asFloats, type Params } from './precision.ts';

/** One kind of recurrent cell. Its state is a list that starts with the hidden vector. */
export interface Recurrence {
  /** The composite that a whole sequence is recorded as. */
  readonly name: string;
  readonly params: Params;
  /** How many tensors the state has. */
  readonly parts: number;
  /** The next state, from the projections of the input and of the hidden vector. */
  advance(input: Tensor, hidden: Tensor, state: readonly Tensor[]): Tensor[];
}

export interface RecurrentWeights {
  readonly weightIh: Tensor;
  readonly weightHh: Tensor;
  readonly biasIh?: Tensor;
  readonly biasHh?: Tensor;
}

export const lstmRecurrence: Recurrence = {
  name: 'lstm',
  parts: 2,
  params: {},
  advance(input, hidden, [, cell]) {
    const [admit, keep, candidate, reveal] = input.add(hidden).split(4, -1);
    const next = sigmoid(keep).mul(cell).add(sigmoid(admit).mul(candidate.tanh()));
    return [sigmoid(reveal).mul(next.tanh()), next];
  },
};

export const gruRecurrence: Recurrence = {
  name: 'gru',
  parts: 1,
  params: {},
  advance(input, hidden, [previous]) {
    const [inputReset, inputKeep, inputNew] = input.split(3, -1);
    const [hiddenReset, hiddenKeep, hiddenNew] = hidden.split(3, -1);
    const candidate = inputNew.add(sigmoid(inputReset.add(hiddenReset)).mul(hiddenNew)).tanh();
    return [candidate.add(sigmoid(inputKeep.add(hiddenKeep)).mul(previous.sub(candidate)))];
  },
};

export function elmanRecurrence(activation: Activation): Recurrence {
  const known = activation === tanh ? 'tanh' : activation === relu ? 'relu' : undefined;
  return {
    name: known ? 'rnn' : 'customRnn',
    parts: 1,
    params: known ? { activation: known } : {},
    advance: (input, hidden) => [activation(input.add(hidden))],
  };
}

/** The state after one step, for `x` of `[N, in]`. */
export function stepOnce(
  recurrence: Recurrence,
  { weightIh, weightHh, biasIh, biasHh }: RecurrentWeights,
  x: Tensor,
  state: readonly Tensor[],
): Tensor[] {
  return fuse(() =>
    recurrence.advance(linear(x, weightIh, biasIh), linear(state[0], weightHh, biasHh), state),
  );
}

/**
 * Every step's hidden vector and the last state, for `x` of `[N, time, in]`. Past its length, a
 * sequence gives zeros and its state stands still.
 */
export function stepThrough(
  recurrence: Recurrence,
  weights: RecurrentWeights,
  x: Tensor,
  state: readonly Tensor[],
  { reverse, lengths }: { readonly reverse: boolean; readonly lengths?: Tensor },
): [outputs: Tensor, state: Tensor[]] {
  const body = (...[x, ...rest]: Tensor[]): Tensor[] => {
    const [weightIh, weightHh, biasIh, biasHh] = rest.slice(state.length);
    const isValid = lengths && arange(x.shape[1], 'i32').unsqueeze(1).lt(lengths).unsqueeze(2);
    const steps = x.moveAxis(1, 0);
    // The inputs do not depend on the state, so one large product serves all the steps.
    const inputs = linear(isValid ? where(isValid, steps, 0) : steps, weightIh, biasIh);
    const step = (current: Tensor[], [input, moves]: Tensor[]): [Tensor[], Tensor] => {
      const next = recurrence.advance(input, linear(current[0], weightHh, biasHh), current);
      if (!moves) return [next, next[0]];
      return [next.map((part, i) => where(moves, part, current[i])), where(moves, next[0], 0)];
    };
    const xs = isValid ? [inputs, isValid] : [inputs];
    const [last, outputs] = scan(step, rest.slice(0, state.length), xs, { reverse });
    return [outputs.moveAxis(0, 1), ...last];
  };
  const { name, params } = recurrence;
  const { weightIh, weightHh, biasIh, biasHh } = weights;
  const operands = asFloats(name, [x, ...state, weightIh, weightHh, biasIh, biasHh]);
  // The composite stands for whole sequences.
  const [outputs, ...last] = lengths
    ? fuse(() => body(...operands))
    : composite(name, { ...params, reverse }, body)(...operands);
  return [outputs, last];
}
