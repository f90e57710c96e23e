import type { ElementwiseOp } from '../../ir/elementwise.ts';
import type { TracedOp } from '../../ir/ops.ts';
import { definitionOf, forRoutines, type RoutineOp } from '../../ir/routines/definitions.ts';
import { omit, range } from '../../ir/shapes.ts';
import { attention } from './attention.ts';
import { composite } from './composites.ts';
import { cond, scan } from './control.ts';
import { conv, convTranspose, convWeightGrad } from './convolutions.ts';
import { convert } from './elementwise.ts';
import { gather, scatter, scatterAdd } from './indexing.ts';
import { quantisedProduct } from './quantised.ts';
import { argReduce, argSort, reduce } from './reductions.ts';
import { slice } from './slices.ts';
import { fold, maxPool, padsOf, windows } from './spatial.ts';
import { type Rule, scalar } from './writer.ts';

export type StructuralOp = Exclude<TracedOp, ElementwiseOp>;

/**
 * The rule for each op that is not elementwise. Sizes go into constant inputs wherever ONNX allows,
 * never into attributes, so that they can be made dynamic afterwards.
 */
export const structuralRules: { readonly [K in StructuralOp]: Rule<K> } = {
  constant: (_, __, { attrs }) => ({
    type: attrs.dtype,
    shape: attrs.shape,
    literal: { values: attrs.data },
  }),
  full: (_, __, { attrs }) => scalar(attrs.value, attrs.dtype),
  size: (_, __, { attrs }) => scalar(attrs.value, 'i32'),
  iota: (w, _, { attrs: { axis, shape } }) => {
    const counted = w.unsqueeze(w.range(shape[axis], 'i32'), range(1, shape.length - axis));
    counted.shape = shape.slice(axis).map((length, i) => (i === 0 ? length : 1));
    return counted;
  },

  cast: (w, [x], { attrs }) => convert(w, x, attrs.dtype),
  select: (w, operands) => w.op('Where', operands),

  reshape: (w, [x], { attrs }) => w.reshape(x, attrs.shape),
  transpose: (w, [x], { attrs }) => w.transpose(x, attrs.perm),
  broadcast: (w, [x], { attrs: { shape, axes } }) => {
    if (axes.length === 0) return x;
    const spanned = shape.slice(axes[0]);
    const own = axes.map((axis) => axis - axes[0]);
    const aligned = w.unsqueeze(x, omit(range(0, spanned.length), own));
    aligned.shape = spanned.map((length, axis) => (own.includes(axis) ? length : 1));
    return aligned;
  },
  slice,
  pad: (w, [x], { attrs }) => w.op('Pad', [x, padsOf(attrs.pad), attrs.value]),
  concat: (w, parts, { attrs: { axis } }) =>
    w.op(
      'Concat',
      parts.filter((part) => part.shape![axis] !== 0),
      { axis },
    ),
  windows,
  fold,

  reduce,
  argReduce,
  cumSum: (w, [x], { attrs }) => w.op('CumSum', [x, scalar(attrs.axis, 'i64')]),
  argSort,

  gather,
  scatterAdd,
  scatter,
  ...forRoutines<Rule<RoutineOp>>((w, operands, node) => w.inline(definitionOf(node), operands)),
  attention,
  blank: (_, __, { attrs }) => scalar(0, attrs.dtype),
  check: (_, [x]) => x,
  matmul: (w, [x, y]) => quantisedProduct(w, x, y, false) ?? w.op('MatMul', [x, y]),
  conv,
  convTranspose,
  convWeightGrad,
  maxPool,

  stopGradient: (_, [x]) => x,
  barrier: (_, operands) => operands,
  composite,
  remat: (w, operands, { regions }) => w.inline(regions[0], operands),
  customVjp: (w, operands, { attrs, regions }) =>
    w.inline(regions[0], operands).slice(0, attrs.results),
  scan,
  cond,
};
