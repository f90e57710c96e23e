import type { Value } from '../../ir/graph.ts';
import { isBelow } from '../../ir/sizes/order.ts';
import { sizeOf } from '../../ir/types.ts';
import type { Wire } from './body.ts';
import { type Rule, scalar } from './writer.ts';

function standIn({ dtype, shape }: Value): Wire {
  return { type: dtype, shape };
}

/** ONNX Runtime cannot scan no steps, which with a named axis only the call can tell. */
export const scan: Rule<'scan'> = (w, operands, node) => {
  const { attrs, outputs } = node;
  if (attrs.stops) return loop(w, operands, node);
  if (isBelow(0, attrs.length)) return scanSteps(w, operands, node);
  const typed = (wires: Wire[]): Wire[] =>
    wires.map((wire, i) => Object.assign(wire, { shape: outputs[i].shape }));
  const some = w.body([], (inner) => typed([scanSteps(inner, operands, node)].flat()));
  const none = w.body([], (inner) =>
    outputs.map(({ dtype, shape }, i) =>
      i < attrs.carries ? operands[attrs.consts + i] : inner.expand(scalar(0, dtype), shape),
    ),
  );
  const hasSteps = w.op('Less', [scalar(0, 'i64'), attrs.length]);
  return w.emit(
    'If',
    [hasSteps],
    { then_branch: some, else_branch: none },
    outputs.map(({ dtype }) => dtype),
  );
};

const scanSteps: Rule<'scan'> = (w, operands, { attrs, regions: [region], outputs }) => {
  const { length, consts, carries, reverse } = attrs;
  const initial = operands.slice(consts, consts + carries);
  const sequences = operands.slice(consts + carries);
  const inputs = region.inputs.slice(consts).map(standIn);
  const body = w.body(inputs, (inner) =>
    inner.inline(region, [...operands.slice(0, consts), ...inputs]),
  );

  // `Scan` takes its length from a sequence, and ONNX Runtime cannot slice an empty one.
  const isSliced = (i: number): boolean => sizeOf(region.inputs[consts + carries + i].shape) !== 0;
  const sliced = sequences.filter((_, i) => isSliced(i));
  const slices = inputs.slice(carries).filter((_, i) => isSliced(i));
  if (sliced.length === 0) {
    sliced.push(w.range(length, 'i32'));
    slices.push({ type: 'i32', shape: [] });
  }
  const backwards = (count: number): number[] => new Array<number>(count).fill(1);
  const stacked = outputs.length - carries;
  return w.emit(
    'Scan',
    [...initial, ...sliced],
    {
      body: { ...body, inputs: [...inputs.slice(0, carries), ...slices] },
      num_scan_inputs: sliced.length,
      ...(reverse && { scan_input_directions: backwards(sliced.length) }),
      ...(reverse && stacked > 0 && { scan_output_directions: backwards(stacked) }),
    },
    outputs.map((output) => output.dtype),
  );
};

const loop: Rule<'scan'> = (
  w,
  operands,
  { attrs: { length, consts }, regions: [region], outputs },
) => {
  const carries = region.inputs.slice(consts).map(standIn);
  const counters: Wire[] = [
    { type: 'i64', shape: [] },
    { type: 'bool', shape: [] },
  ];
  const body = w.body([...counters, ...carries], (inner) => {
    const results = inner.inline(region, [...operands.slice(0, consts), ...carries]);
    return [results.at(-1)!, ...results];
  });
  const inputs = [scalar(length, 'i64'), operands.at(-1), ...operands.slice(consts)];
  return w.emit(
    'Loop',
    inputs,
    { body },
    outputs.map(({ dtype }) => dtype),
  );
};

export const cond: Rule<'cond'> = (w, [condition, ...operands], { regions, outputs }) => {
  const [ifTrue, ifFalse] = regions.map((region) =>
    w.body([], (inner) => inner.inline(region, operands)),
  );
  const types = outputs.map((output) => output.dtype);
  return w.emit('If', [condition], { then_branch: ifTrue, else_branch: ifFalse }, types);
};
