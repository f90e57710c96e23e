import { buildGraph } from '../../ir/builder.ts';
import { axesOf, omit, pick } from '../../ir/shapes.ts';
import { sizeOf } from '../../ir/types.ts';
import type { Wire } from './body.ts';
import { holdsFloats } from './elementwise.ts';
import { kernelType } from './kernels.ts';
import { integers, type Rule, type Writer } from './writer.ts';

// ONNX does not say how NaN is ordered, so each rule that orders floats says it itself.

function nanFlags(w: Writer, x: Wire): Wire {
  return w.cast(w.op('IsNaN', [x]), 'i32');
}

function anyOf(w: Writer, flags: Wire, axes: readonly number[]): Wire {
  return w.cast(w.op('ReduceMax', [flags], { axes, keepdims: 0 }), 'bool');
}

export const reduce: Rule<'reduce'> = (w, [x], { attrs: { kind, axes } }) => {
  if (axes.length === 0) return x;
  if (kind === 'sum') return w.op('ReduceSum', [x, axes], { keepdims: 0 });
  const op = { prod: 'ReduceProd', max: 'ReduceMax', min: 'ReduceMin' }[kind];
  const result = w.op(op, [x], { axes, keepdims: 0 });
  if (kind === 'prod' || !holdsFloats(x)) return result;
  return w.op('Where', [anyOf(w, nanFlags(w, x), axes), NaN, result]);
};

export const argReduce: Rule<'argReduce'> = (w, [x], { attrs: { kind, axes }, inputs }) => {
  if (axes.length !== 1) {
    const { shape } = inputs[0];
    const alongOneAxis = buildGraph(inputs, (b, [operand]) => {
      const kept = omit(axesOf(shape), axes);
      const rows = [...pick(shape, kept), sizeOf(pick(shape, axes))];
      const merged = b.reshape(b.transpose(operand, [...kept, ...axes]), rows);
      return [b.op('argReduce', [merged], { kind, axes: [kept.length] })];
    });
    return w.inline(alongOneAxis, [x]);
  }
  const attributes = { axis: axes[0], keepdims: 0 };
  const extreme = w.op(kind === 'max' ? 'ArgMax' : 'ArgMin', [x], attributes);
  if (!holdsFloats(x)) return w.cast(extreme, 'i32');
  const flags = nanFlags(w, x);
  const firstNaN = w.op('ArgMax', [flags], attributes);
  return w.cast(w.op('Where', [anyOf(w, flags, axes), firstNaN, extreme]), 'i32');
};

export const argSort: Rule<'argSort'> = (w, [x], { attrs: { axis }, inputs }) => {
  // `TopK` breaks ties by position, which makes it a stable sort.
  const orderOf = (keys: Wire): Wire => {
    const sortable = w.cast(keys, kernelType('TopK', keys.type));
    const count = integers([inputs[0].shape[axis]]);
    return w.emit('TopK', [sortable, count], { axis, largest: 0 }, [sortable.type, 'i64'])[1];
  };
  if (!holdsFloats(x)) return w.cast(orderOf(x), 'i32');
  const byValue = orderOf(w.op('Where', [w.op('IsNaN', [x]), 0, x]));
  const nanLast = orderOf(w.op('GatherElements', [nanFlags(w, x), byValue], { axis }));
  return w.cast(w.op('GatherElements', [byValue, nanLast], { axis }), 'i32');
};
