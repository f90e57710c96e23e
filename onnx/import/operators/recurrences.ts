import { range } from '../../../ir/shapes.ts';
import { formatType, sameShape, type Shape } from '../../../ir/types.ts';
import * as nn from '../../../nn/functional/activations.ts';
import { linear } from '../../../nn/functional/linear.ts';
import { scan, stack, where, zeros, type Tensor } from '../../../tracer/index.ts';
import { quote } from '../../../formats/io/errors.ts';
import type { Call, Operator, Operators } from '../call.ts';
import { hardSigmoid, thresholdedRelu } from './activations.ts';
import { iota } from './making.ts';
import { crop } from './shapes.ts';

/** What one direction steps with. */
interface Direction {
  readonly recurrent: Tensor;
  readonly bias?: Tensor;
  readonly peepholes?: Tensor;
  readonly activations: readonly nn.Activation[];
  /** Bounds what goes into a gate's activation. */
  readonly clip: (x: Tensor) => Tensor;
}

interface Cell {
  readonly gates: number;
  readonly states: number;
  readonly activations: readonly string[];
  /** `input` is the step's share of every gate. The first state is the output. */
  step(input: Tensor, state: Tensor[], direction: Direction, node: Call): Tensor[];
}

const rnn: Cell = {
  gates: 1,
  states: 1,
  activations: ['Tanh'],
  step: (input, [h], { recurrent, bias, activations: [f], clip }) => [
    f(clip(input.add(linear(h, recurrent, bias)))),
  ],
};

const gru: Cell = {
  gates: 3,
  states: 1,
  activations: ['Sigmoid', 'Tanh'],
  step: (input, [h], { recurrent, bias, activations: [f, g], clip }, node) => {
    const size = h.shape[1];
    const project = (x: Tensor, gate: number, count: number): Tensor =>
      linear(
        x,
        crop(recurrent, 0, gate * size, count * size),
        bias && crop(bias, 0, gate * size, count * size),
      );
    const [update, reset] = f(clip(crop(input, 1, 0, 2 * size).add(project(h, 0, 2)))).split(2, 1);
    const recalled = node.flag('linear_before_reset')
      ? reset.mul(project(h, 2, 1))
      : project(reset.mul(h), 2, 1);
    const candidate = g(clip(crop(input, 1, 2 * size, size).add(recalled)));
    return [candidate.add(update.mul(h.sub(candidate)))];
  },
};

const lstm: Cell = {
  gates: 4,
  states: 2,
  activations: ['Sigmoid', 'Tanh', 'Tanh'],
  step: (
    input,
    [h, c],
    { recurrent, bias, peepholes, activations: [f, g, squash], clip },
    node,
  ) => {
    const gates = input.add(linear(h, recurrent, bias)).split(4, 1);
    const peeps = peepholes?.split(3, 0);
    const gate = (i: number, cell: Tensor): Tensor =>
      f(clip(peeps ? gates[i].add(peeps[i].mul(cell)) : gates[i]));
    const admit = gate(0, c);
    const keep = node.flag('input_forget') ? admit.neg().add(1) : gate(2, c);
    const cell = keep.mul(c).add(admit.mul(g(clip(gates[3]))));
    return [gate(1, cell).mul(squash(cell)), cell];
  },
};

/** Each activation takes the next of `activation_alpha` and `activation_beta` only if it has one. */
function activationsOf(node: Call, names: readonly string[]): nn.Activation[] {
  const [alphas, betas] = ['alpha', 'beta'].map((name) => [
    ...(node.numbers(`activation_${name}`) ?? []),
  ]);
  const withAlpha = (alpha: number, f: (x: Tensor, alpha: number) => Tensor): nn.Activation => {
    const a = alphas.shift() ?? alpha;
    return (x) => f(x, a);
  };
  const withBoth = (
    alpha: number,
    beta: number,
    f: (x: Tensor, alpha: number, beta: number) => Tensor,
  ): nn.Activation => {
    const b = betas.shift() ?? beta;
    return withAlpha(alpha, (x, a) => f(x, a, b));
  };
  const makers = new Map<string, () => nn.Activation>([
    ['relu', () => nn.relu],
    ['tanh', () => nn.tanh],
    ['sigmoid', () => nn.sigmoid],
    ['softsign', () => nn.softsign],
    ['softplus', () => nn.softplus],
    ['elu', () => withAlpha(1, nn.elu)],
    ['leakyrelu', () => withAlpha(0.01, nn.leakyRelu)],
    ['thresholdedrelu', () => withAlpha(1, thresholdedRelu)],
    ['hardsigmoid', () => withBoth(0.2, 0.5, hardSigmoid)],
    ['affine', () => withBoth(1, 0, (x, a, b) => x.mul(a).add(b))],
    ['scaledtanh', () => withBoth(1, 1, (x, a, b) => x.mul(b).tanh().mul(a))],
  ]);
  return names.map(
    (name) =>
      makers.get(name.toLowerCase())?.() ?? node.fail(`${quote(name)} is not an activation.`),
  );
}

function recurrence(cell: Cell): Operator {
  return (node) => {
    const [given, weight, recurrent] = node.inputs(3);
    const isBatchFirst = node.flag('layout');
    const swapped = (x: Tensor): Tensor => (isBatchFirst ? x.transpose([1, 0, 2]) : x);
    const x = swapped(given);
    const [steps, batch, features] = node.ofLength(3, "input's shape", x.shape);
    const direction = node.choice('direction', ['forward', 'reverse', 'bidirectional']);
    const count = direction === 'bidirectional' ? 2 : 1;
    const size = node.number('hidden_size', recurrent.shape.at(-1));
    const rows = cell.gates * size;

    const shaped = <T extends Tensor | undefined>(name: string, operand: T, shape: Shape): T => {
      if (!operand || sameShape(operand.shape, shape)) return operand;
      return node.fail(
        `${name} is ${formatType(operand)}, but must have the shape [${shape.join(',')}].`,
      );
    };
    shaped('W', weight, [count, rows, features]);
    shaped('R', recurrent, [count, rows, size]);
    const biases = shaped('B', node.optional(3), [count, 2 * rows]);
    const lengths = shaped('sequence_lens', node.optional(4), [batch]);
    const peepholes = shaped('P', node.optional(7), [count, 3 * size]);
    const initial = range(0, cell.states).map((i) => {
      const state = node.optional(5 + i);
      return state
        ? shaped('an initial state', swapped(state), [count, batch, size])
        : zeros([count, batch, size], x.dtype);
    });

    const each = cell.activations.length;
    const names = node.attribute('activations', 'strings') ?? [
      ...cell.activations,
      ...cell.activations,
    ];
    const activations = activationsOf(
      node,
      node.ofLength(count * each, 'activations', names.slice(0, count * each)),
    );
    const limit = node.number('clip', Infinity);
    const clip = (sum: Tensor): Tensor => (limit === Infinity ? sum : sum.clip(-limit, limit));

    const runs = range(0, count).map((d) => {
      const [inputBias, bias] = biases?.slice(d).split(2, 0) ?? [];
      const own: Direction = {
        recurrent: recurrent.slice(d),
        bias,
        peepholes: peepholes?.slice(d),
        activations: activations.slice(d * each, (d + 1) * each),
        clip,
      };
      const step = (state: Tensor[], [input, time]: Tensor[]): [Tensor[], Tensor] => {
        const next = cell.step(input, state, own, node);
        if (!lengths) return [next, next[0]];
        // Past its end a sequence gives zeros and keeps its state, which suits either direction.
        const isLive = time.lt(lengths).unsqueeze(1);
        return [next.map((value, i) => where(isLive, value, state[i])), where(isLive, next[0], 0)];
      };
      const sequences = [linear(x, weight.slice(d), inputBias), iota([steps], 0)];
      const reverse = direction === 'reverse' || d === 1;
      return scan(
        step,
        initial.map((state) => state.slice(d)),
        sequences,
        { reverse },
      );
    });
    const outputs = stack(
      runs.map(([, sequence]) => sequence),
      1,
    );
    const finals = initial.map((_, i) => {
      const last = stack(
        runs.map(([state]) => state[i]),
        0,
      );
      // As in ONNX Runtime, an empty sequence ends in zeros.
      return swapped(lengths ? where(lengths.gt(0).unsqueeze(1), last, 0) : last);
    });
    return [isBatchFirst ? outputs.transpose([2, 0, 1, 3]) : outputs, ...finals];
  };
}

export const recurrences: Operators = {
  GRU: recurrence(gru),
  LSTM: recurrence(lstm),
  RNN: recurrence(rnn),
};
