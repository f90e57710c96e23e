import { Builder } from '../../ir/builder.ts';
import type { Graph, Value } from '../../ir/graph.ts';
import { keep, type Mask } from '../masks.ts';
import { isEmpty, uniform, type Rules } from './rule.ts';

export const controlRules: Rules = {
  barrier(b, { inputs }) {
    if (!inputs.some(isEmpty)) return undefined;
    const filled = inputs.filter((input) => !isEmpty(input));
    const results = b.emit('barrier', filled, {});
    let next = 0;
    return inputs.map((input) => (isEmpty(input) ? input : results[next++]));
  },
  cond(b, { inputs: [predicate, ...operands], regions }) {
    const constant = uniform(predicate);
    if (constant !== undefined) return b.inline(regions[constant ? 0 : 1], operands);
    const varying = operands.map((operand) => uniform(operand) === undefined);
    if (!varying.includes(false)) return undefined;
    const branches = regions.map((branch) => withUniformsInside(branch, operands, varying));
    return b.emit('cond', [predicate, ...keep(operands, varying)], {}, branches);
  },
  scan(b, { inputs, outputs, attrs, regions: [body] }) {
    const { length, consts, carries } = attrs;
    if (length === 0) return outputs.map((y, i) => (i < carries ? inputs[consts + i] : y));
    const isCarry = (i: number): boolean => i >= consts && i < consts + carries;
    const varying = inputs.map((input, i) => isCarry(i) || uniform(input) === undefined);
    if (!varying.includes(false)) return undefined;
    const left = { ...attrs, consts: keep(inputs.slice(0, consts), varying).length };
    return b.emit('scan', keep(inputs, varying), left, [withUniformsInside(body, inputs, varying)]);
  },
  loop: (_, { inputs, attrs }) => (attrs.count === 0 ? inputs.slice(attrs.consts) : undefined),
};

/** A `full` costs nothing inside a region, but takes memory as its operand. */
function withUniformsInside(region: Graph, operands: readonly Value[], varying: Mask): Graph {
  const b = new Builder();
  const args = region.inputs.map((input, i) =>
    varying[i] ? b.input(input, input.name) : b.full(input, uniform(operands[i])!),
  );
  return b.finish(b.inline(region, args));
}
