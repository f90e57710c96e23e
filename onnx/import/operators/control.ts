import { isFixed } from '../../../ir/sizes/polynomial.ts';
import { range } from '../../../ir/shapes.ts';
import { cond, scan, type Tensor, vmap } from '../../../tracer/index.ts';
import type { Call, Operators, Value } from '../call.ts';

/** Reads `scan_input_*` or `scan_output_*` for sequence `i`, which has `rank` axes. */
function layoutOf(
  node: Call,
  side: 'input' | 'output',
  i: number,
  rank: number,
): { axis: number; backwards: boolean } {
  return {
    axis: node.resolveAxis(node.numbers(`scan_${side}_axes`)?.[i] ?? 0, rank),
    backwards: Boolean(node.numbers(`scan_${side}_directions`)?.[i]),
  };
}

export const control: Operators = {
  If: (node) => {
    const [ifTrue, ifFalse] = ['then_branch', 'else_branch'].map((name) => {
      const branch = node.attribute(name, 'graph') ?? node.missing(name);
      return (): Value[] => node.context.evaluate(branch, []);
    });
    const condition = node.x.reshape([]);
    const known = node.context.known(node.x);
    return known && isFixed(known[0])
      ? (known[0] ? ifTrue : ifFalse)()
      : cond(condition, ifTrue, ifFalse);
  },

  Scan: (node) => {
    if (node.opset > 8) return scanned(node, node.inputs());
    node.refuse({ sequence_lens: node.optional(0) });
    const count = node.attribute('body', 'graph')?.inputs.length ?? 0;
    return vmap((operands: Tensor[]) => scanned(node, operands))(
      range(0, count).map((i) => node.input(i + 1)),
    );
  },
};

function scanned(node: Call, operands: Tensor[]): Tensor[] {
  const body = node.attribute('body', 'graph') ?? node.missing('body');
  const states = operands.length - node.number('num_scan_inputs');
  if (states < 0 || states >= operands.length)
    node.fail('its num_scan_inputs does not fit its inputs.');
  const sequences = operands.slice(states).map((x, i) => {
    const { axis, backwards } = layoutOf(node, 'input', i, x.rank);
    return (backwards || node.numbers('directions')?.[i] ? x.flip([axis]) : x).moveAxis(axis, 0);
  });
  const step = (state: Tensor[], slices: Tensor[]): [Tensor[], Tensor[]] => {
    const results = node.context.evaluate(body, [...state, ...slices]) as Tensor[];
    return [results.slice(0, states), results.slice(states)];
  };
  const [final, stacked] = scan(step, operands.slice(0, states), sequences);
  const placed = stacked.map((y, i) => {
    const { axis, backwards } = layoutOf(node, 'output', i, y.rank);
    return (backwards ? y.flip([0]) : y).moveAxis(0, axis);
  });
  return [...final, ...placed];
}
