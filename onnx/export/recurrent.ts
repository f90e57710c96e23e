import { definedBy, type NodeOf } from '../../ir/graph.ts';
import type { Attributes, Wire } from './body.ts';
import type { Writer } from './writer.ts';

interface Recurrence {
  readonly op: string;
  readonly states: number;
  /** Where each of ONNX's gates lies among ours. */
  readonly gates: readonly number[];
  readonly attributes: Attributes;
}

export const lstm: Recurrence = { op: 'LSTM', states: 2, gates: [0, 3, 1, 2], attributes: {} };

export const gru: Recurrence = {
  op: 'GRU',
  states: 1,
  gates: [1, 0, 2],
  attributes: { linear_before_reset: 1 },
};

export function rnn(activation: 'Tanh' | 'Relu'): Recurrence {
  return { op: 'RNN', states: 1, gates: [0], attributes: { activations: [activation] } };
}

/** Writes a recurrent layer as one operator. ONNX Runtime takes only time-major sequences. */
export function writeRecurrence(
  w: Writer,
  [x, ...rest]: Wire[],
  node: NodeOf<'composite'>,
  { op, states, gates, attributes }: Recurrence,
): Wire[] {
  const [weightIh, weightHh, ...biases] = rest.slice(states);
  const initial = rest
    .slice(0, states)
    .map((state, i) =>
      definedBy(node.inputs[1 + i], 'full')?.attrs.value === 0
        ? undefined
        : w.unsqueeze(state, [0]),
    );
  const [sequence, ...final] = w.emit(
    op,
    [
      w.transpose(x, [1, 0, 2]),
      packGates(w, [weightIh], gates),
      packGates(w, [weightHh], gates),
      biases.length > 0 ? packGates(w, biases, gates) : undefined,
      undefined,
      ...initial,
    ],
    {
      hidden_size: weightHh.shape![1],
      direction: node.attrs.params.reverse ? 'reverse' : 'forward',
      ...attributes,
    },
    node.outputs.map((output) => output.dtype),
  );
  return [
    w.transpose(w.op('Squeeze', [sequence, [1]]), [1, 0, 2]),
    ...final.map((state) => w.op('Squeeze', [state, [0]])),
  ];
}

/** Joins `parts` along their first axis, each with its gates reordered, under a direction axis. */
function packGates(w: Writer, parts: readonly Wire[], gates: readonly number[]): Wire {
  const [rows, ...columns] = parts[0].shape!;
  const shape = [1, rows * parts.length, ...columns];
  const weights = parts.flatMap((part) => part.weight ?? []);
  if (weights.length < parts.length) {
    const reordered = parts.map((part) =>
      w.op('Gather', [w.reshape(part, [gates.length, -1]), gates]),
    );
    return w.reshape(w.op('Concat', reordered, { axis: 0 }), shape);
  }
  const read = (): Float32Array => {
    const blocks = weights.flatMap((weight) => {
      const data = weight.read();
      const size = data.length / gates.length;
      return gates.map((gate) => data.subarray(gate * size, (gate + 1) * size));
    });
    const packed = new Float32Array(blocks.length * blocks[0].length);
    blocks.forEach((block, i) => packed.set(block, i * block.length));
    return packed;
  };
  const name = `${weights.map((weight) => weight.name).join('+')}.packed`;
  return { type: parts[0].type, shape, weight: { name, read } };
}
