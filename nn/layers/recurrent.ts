import { concat, stack, zeros, type Shape, type Tensor } from '../../tracer/index.ts';
import { range } from '../../tracer/internal.ts';
import { checkFraction, checkOptions, checkSizes } from '../arguments.ts';
import { tanh, type Activation } from '../functional/activations.ts';
import { checkedLengths, type Lengths } from '../functional/lengths.ts';
import { dropout } from '../functional/dropout.ts';
import { elmanRecurrence, gruRecurrence, lstmRecurrence } from '../functional/recurrence.ts';
import { stepThrough, type Recurrence } from '../functional/recurrence.ts';
import { checkSequence } from '../misfit.ts';
import { cellOptions, checkedState, Gated } from './cells.ts';
import type { CellOptions, LSTMState, RNNCellOptions } from './cells.ts';

export interface RecurrentOptions extends CellOptions {
  /** How many layers to stack: 1 unless given. */
  readonly layers?: number;
  /** Whether each layer also reads backwards, which doubles the size of its output. */
  readonly bidirectional?: boolean;
  /** The dropout between stacked layers, in training. */
  readonly dropout?: number;
}

export interface SequenceOptions {
  /** How many steps of each sequence are not padding. Past them it gives zeros, and its state stands still. */
  readonly lengths?: Lengths;
}

const recurrentOptions = [...cellOptions, 'layers', 'bidirectional', 'dropout'];

/**
 * A recurrent layer on `[N, time, inputs]`. Its own weights are those of the first layer, read
 * forwards. Each part of its state is `[N, hidden]`, or `[layers * directions, N, hidden]` when it
 * is stacked or bidirectional.
 */
abstract class Recurrent<State extends Tensor | Tensor[]> extends Gated {
  /** The weights that read backwards, in a bidirectional layer. */
  reverse: Recurrent<State> | undefined;
  /** The layers stacked on this one, lowest first. */
  above: Recurrent<State>[];
  dropout: number;

  constructor(
    gates: number,
    inputs: number,
    hidden: number,
    options: RecurrentOptions,
    make: Maker<State>,
  ) {
    super(gates, inputs, hidden, options);
    const { layers = 1, bidirectional = false, dropout = 0, ...shared } = options;
    checkSizes(new.target.name, { layers });
    checkFraction(new.target.name, 'dropout', dropout);
    const outputs = bidirectional ? 2 * hidden : hidden;
    this.reverse = bidirectional ? make(inputs, shared) : undefined;
    this.above = range(0, layers - 1).map(() => make(outputs, { ...shared, bidirectional }));
    this.dropout = dropout;
  }

  protected abstract recurrence(): Recurrence;

  /** The output of every step: `[N, time, directions * hidden]`. */
  forward(x: Tensor, state?: State, options?: SequenceOptions): Tensor {
    return this.run(x, state, options)[0];
  }

  /** The output of every step, and the last state, which the next call can start from. */
  run(x: Tensor, state?: State, options: SequenceOptions = {}): [outputs: Tensor, state: State] {
    checkSequence(this.describe(), x, this.weightIh.shape[1]);
    if (state && Object.hasOwn(state, 'lengths'))
      throw new TypeError(
        `${this.describe()}: the state comes first, as in run(x, undefined, { lengths }).`,
      );
    checkOptions(this.describe(), options, ['lengths']);
    const lengths =
      options.lengths === undefined
        ? undefined
        : checkedLengths(this.describe(), 'lengths', options.lengths, x);
    const recurrence = this.recurrence();
    const levels = [this, ...this.above].map((level) =>
      level.reverse ? [level, level.reverse] : [level],
    );
    const starts = unstack(this, recurrence, state ?? this.initialState(x.shape[0]), x.shape[0]);
    const ends: Tensor[][] = [];
    let y = x;
    for (const [depth, directions] of levels.entries()) {
      const input = depth > 0 && this.isTraining() ? dropout(y, this.dropout) : y;
      const outputs = directions.map((weights, direction) => {
        const start = starts[ends.length];
        const [output, end] = stepThrough(recurrence, weights, input, start, {
          reverse: direction === 1,
          lengths,
        });
        ends.push(end);
        return output;
      });
      y = outputs.length > 1 ? concat(outputs, -1) : outputs[0];
    }
    const stacked = ends[0].map((only, part) =>
      ends.length > 1
        ? stack(
            ends.map((end) => end[part]),
            0,
          )
        : only,
    );
    return [y, packed(stacked)];
  }

  /** The state of zeros that a sequence starts from. */
  initialState(batch: number): State {
    const shape = [batch, this.weightHh.shape[1]];
    const whole = passesOf(this) > 1 ? [passesOf(this), ...shape] : shape;
    return packed(range(0, this.recurrence().parts).map(() => zeros(whole, this.weightHh.dtype)));
  }
}

type Maker<State extends Tensor | Tensor[]> = (
  inputs: number,
  options: RecurrentOptions,
) => Recurrent<State>;

type AnyRecurrent = Recurrent<Tensor | Tensor[]>;

/** Layers times directions. */
function passesOf(layer: AnyRecurrent): number {
  return (1 + layer.above.length) * (layer.reverse ? 2 : 1);
}

function packed<State>(parts: Tensor[]): State {
  return (parts.length > 1 ? parts : parts[0]) as State;
}

/** The parts of the state for each pass. A single pass also takes PyTorch's `[1, N, hidden]`. */
function unstack(
  layer: AnyRecurrent,
  recurrence: Recurrence,
  state: Tensor | Tensor[],
  batch: number,
): Tensor[][] {
  const passes = passesOf(layer);
  const single = [batch, layer.weightHh.shape[1]];
  const shapes: Shape[] = [...(passes === 1 ? [single] : []), [passes, ...single]];
  const parts = checkedState(layer, recurrence, state, shapes);
  return range(0, passes).map((pass) =>
    parts.map((part) => (part.rank > 2 ? part.slice(pass) : part)),
  );
}

/** Elman's network: `h = activation(weightIh x + biasIh + weightHh h + biasHh)`. */
export class RNN extends Recurrent<Tensor> {
  activation: Activation;

  constructor(inputs: number, hidden: number, options: RecurrentOptions & RNNCellOptions = {}) {
    checkOptions('RNN', options, [...recurrentOptions, 'activation']);
    super(1, inputs, hidden, options, (size, rest) => new RNN(size, hidden, rest));
    this.activation = options.activation ?? tanh;
  }

  protected recurrence(): Recurrence {
    return elmanRecurrence(this.activation);
  }
}

/** Gated recurrent units. The gates are reset, update and new. */
export class GRU extends Recurrent<Tensor> {
  constructor(inputs: number, hidden: number, options: RecurrentOptions = {}) {
    checkOptions('GRU', options, recurrentOptions);
    super(3, inputs, hidden, options, (size, rest) => new GRU(size, hidden, rest));
  }

  protected recurrence(): Recurrence {
    return gruRecurrence;
  }
}

/** Long short-term memory, with a state `[hidden, cell]`. The gates are input, forget, cell and output. */
export class LSTM extends Recurrent<LSTMState> {
  constructor(inputs: number, hidden: number, options: RecurrentOptions = {}) {
    checkOptions('LSTM', options, recurrentOptions);
    super(4, inputs, hidden, options, (size, rest) => new LSTM(size, hidden, rest));
  }

  protected recurrence(): Recurrence {
    return lstmRecurrence;
  }
}
