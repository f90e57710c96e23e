import { buildGraph } from '../../ir/builder.ts';
import type { Value } from '../../ir/graph.ts';
import { alongRows, grouped, scoresOf } from '../../ir/routines/attention.ts';
import { definitionOf } from '../../ir/routines/definitions.ts';
import type { Rule } from './writer.ts';

/** With a `Softmax`, which other runtimes recognise. Only derivatives read the statistics. */
export const attention: Rule<'attention'> = (w, operands, node) => {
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
  return [
    w.inline(mixing, [scores, weights, operands[2]])[0],
    w.inline(definitionOf(node), operands)[1],
  ];
};
