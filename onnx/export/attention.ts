import { type Builder, buildGraph } from '../../ir/builder.ts';
import { times } from '../../ir/sizes/arithmetic.ts';
import { sizeOf } from '../../ir/types.ts';
import type { Wire } from './body.ts';
import type { NodeOf, Value } from '../../ir/graph.ts';
import { alongRows, grouped, scoresOf } from '../../ir/routines/attention.ts';
import { definitionOf } from '../../ir/routines/definitions.ts';
import type { Rule, Writer } from './writer.ts';

/** Only derivatives read the statistics. */
export const attention: Rule<'attention'> = (w, operands, node) => {
  const [q, , v] = node.inputs;
  const isWhole =
    w.opset >= 23 &&
    node.attrs.scale > 0 &&
    q.dtype === 'f32' &&
    q.shape.length === 5 &&
    ![q, v].some(({ shape }) => shape.includes(0));
  return [
    (isWhole ? asOperator : bySoftmax)(w, operands, node),
    w.inline(definitionOf(node), operands)[1],
  ];
};

function asOperator(w: Writer, operands: Wire[], node: NodeOf<'attention'>): Wire {
  const { attrs, inputs, outputs } = node;
  const [batch, heads, group, time] = inputs[0].shape;
  const ungrouped = (b: Builder, x: Value): Value =>
    b.reshape(x, [batch, times(heads, group), time, x.shape[4]]);
  const isPlain =
    inputs.length === 4 &&
    attrs.window === undefined &&
    (!attrs.causal || (operands[3].literal?.values[0] === 0 && sizeOf(inputs[3].shape) === 1));
  const preparing = buildGraph(inputs, (b, [q, k, , ...masking]) => {
    // With nothing to multiply, the scores are just what the masks and positions add.
    const [noQueries, noKeys] = [q, k].map(({ shape }) =>
      b.op('full', [], { shape: shape.with(-1, 1), dtype: 'f32', value: 0 }),
    );
    return (isPlain ? [q] : [q, scoresOf(b, noQueries, noKeys, masking, attrs)]).map((x) =>
      ungrouped(b, x),
    );
  });
  const [q, mask] = w.inline(preparing, operands);
  const attributes = { scale: { float: attrs.scale }, is_causal: Number(isPlain && attrs.causal) };
  return w.reshape(
    w.emit('Attention', [q, operands[1], operands[2], mask], attributes, ['f32'])[0],
    outputs[0].shape,
  );
}

/** With a `Softmax`, which other runtimes recognise. */
function bySoftmax(w: Writer, operands: Wire[], node: NodeOf<'attention'>): Wire {
  const { attrs } = node;
  const isAlone = node.inputs[0].shape.at(-3) === 1;
  const scoring = buildGraph(node.inputs, (b, [q, k, , offset, ...masks]) => {
    const plain = (x: Value): Value => (isAlone ? b.reshape(x, x.shape.toSpliced(-3, 1)) : x);
    return [scoresOf(b, plain(q), k, [offset, ...masks.map(plain)], attrs)];
  });
  const [scores] = w.inline(scoring, operands);
  const weights = Object.assign(w.op('Softmax', [scores], { axis: -1 }), { shape: scores.shape });
  const mixing = buildGraph(
    [...scoring.outputs, ...scoring.outputs, node.inputs[2]],
    (b, [given, shares, v]) => {
      const isHidden = b.reduce('min', b.map('eq', given, -Infinity), [given.shape.length - 1]);
      const mixed = grouped(b, shares, v);
      const result = attrs.zeroesEmpty ? b.select(alongRows(b, isHidden, mixed), 0, mixed) : mixed;
      return [b.reshape(result, node.outputs[0].shape)];
    },
  );
  return w.inline(mixing, [scores, weights, operands[2]])[0];
}
