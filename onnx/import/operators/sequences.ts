// A sequence is a list that exists only while tracing, so its length and positions must be known then.
import { range } from '../../../ir/shapes.ts';
import { total } from '../../../ir/sizes/arithmetic.ts';
import { isFixed } from '../../../ir/sizes/polynomial.ts';
import { type Call, type Operators, Sequence } from '../call.ts';
import { crop, partsOf } from './shapes.ts';

/** The position that an input names, from 0 to `last`. */
function positionOf(node: Call, input: number, last: number): number {
  const { length } = node.sequence;
  const [given] = node.optionalValues(input) ?? [last];
  if (!isFixed(given)) node.fail(`its position is ${given}, which depends on a named axis.`);
  if (given < -length || given > last || last < 0)
    node.fail(`position ${given} is out of range for a sequence of ${length}.`);
  return given < 0 ? given + length : given;
}

export const sequences: Operators = {
  SequenceEmpty: () => new Sequence([]),
  SequenceConstruct: (node) => new Sequence(node.inputs()),
  SequenceAt: (node) => node.sequence[positionOf(node, 1, node.sequence.length - 1)],
  SequenceErase: (node) =>
    new Sequence(node.sequence.toSpliced(positionOf(node, 1, node.sequence.length - 1), 1)),
  SequenceInsert: (node) =>
    new Sequence(
      node.sequence.toSpliced(positionOf(node, 2, node.sequence.length), 0, node.input(1)),
    ),
  SequenceLength: (node) => node.context.sizes([node.sequence.length], { shape: [], dtype: 'i32' }),

  ConcatFromSequence: (node) => {
    const items = node.flag('new_axis')
      ? node.sequence.map((x) =>
          node.like('Unsqueeze', [
            x,
            node.context.sizes([node.number('axis')], { shape: [1], dtype: 'i32' }),
          ]),
        )
      : node.sequence;
    return node.like('Concat', items);
  },

  SplitToSequence: (node) => {
    const { x } = node;
    const [axis, given] = [node.axis(0), node.optionalValues(1)];
    if (node.optional(1)?.rank === 1) return new Sequence(partsOf(x, axis, given!));
    const [length, step] = [x.shape[axis], given?.[0] ?? 1];
    if (!isFixed(total([length, step])))
      node.fail(`the number of its parts depends on a named axis.`);
    if (step < 1) node.fail(`its parts have the length ${step}.`);
    const parts = range(0, Math.ceil(length / step)).map((i) =>
      crop(x, axis, i * step, Math.min(step, length - i * step)),
    );
    return new Sequence(
      given || node.flag('keepdims', true) ? parts : parts.map((part) => part.squeeze(axis)),
    );
  },
};
