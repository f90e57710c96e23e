import type { Builder } from '../ir/builder.ts';
import { computeType, isFloat } from '../ir/dtypes.ts';
import { definedBy, type Graph, type Node, usersOf, type Value } from '../ir/graph.ts';
import { alongRows, unpaired } from '../ir/routines/attention.ts';
import { axesOf, range } from '../ir/shapes.ts';
import { sizeOf } from '../ir/types.ts';
import { rewrite } from './rewrite.ts';
import { uniform } from './simplification/rule.ts';
import { hasNode, prune } from './subgraph.ts';

/** What happens to the scores between the first product and the softmax. */
interface Scoring {
  readonly product: Node<'matmul'>;
  /** Products and quotients with one number. */
  readonly scalings: readonly (readonly [op: 'mul' | 'div', by: Value])[];
  readonly masks: readonly Mask[];
  /** What then takes the place of weights that are NaN. */
  readonly forNaN?: Value;
}

interface Mask {
  readonly value: Value;
  readonly fill: number;
  /** Whether true hides. */
  readonly hides?: boolean;
}

/** Finds attention that is written out as matmul, scale, masks, softmax and matmul. */
export function recogniseAttention(graph: Graph): Graph {
  if (!hasNode(graph, isSoftmax)) return graph;
  const users = usersOf(graph);
  const isPrivate = (value: Value): boolean =>
    users.get(value)?.length === 1 && !graph.outputs.includes(value);
  const copies = new Map<Value, Value>();
  const recognised = rewrite(
    graph,
    (b, node, inputs) => {
      node.inputs.forEach((input, i) => copies.set(input, inputs[i]));
      if (node.op !== 'matmul' || !isPrivate(node.inputs[0])) return undefined;
      const [weights, forNaN] = beforeNaNGuard(node.inputs[0], users) ?? [node.inputs[0]];
      const softmax = graph.outputs.includes(weights) ? undefined : weights.node;
      const scoring =
        softmax && isSoftmax(softmax) ? scoringOf(softmax.inputs[0], isPrivate) : undefined;
      return scoring && emitAttention(b, { ...scoring, forNaN }, inputs[1], (x) => copies.get(x)!);
    },
    recogniseAttention,
  );
  return prune(recognised);
}

function isSoftmax(node: Node): boolean {
  if (node.op !== 'composite' || node.attrs.name !== 'softmax' || node.inputs.length !== 1)
    return false;
  const { dtype, shape } = node.inputs[0];
  return node.attrs.params.axis === shape.length - 1 && shape.length >= 2 && isFloat(dtype);
}

/** PyTorch exports a softmax whose NaNs are replaced by one number, for queries that see no key. */
function beforeNaNGuard(
  guarded: Value,
  users: ReturnType<typeof usersOf>,
): [weights: Value, fill: Value] | undefined {
  const [condition, fill, weights] = definedBy(guarded, 'select')?.inputs ?? [];
  const isGuard =
    condition &&
    definedBy(condition, 'isNaN')?.inputs[0] === weights &&
    users.get(condition)!.length === 1 &&
    users.get(weights)!.length === 2 &&
    sizeOf(compact(fill).shape) === 1;
  return isGuard ? [weights, compact(fill)] : undefined;
}

function scoringOf(scores: Value, isPrivate: (value: Value) => boolean): Scoring | undefined {
  const { node } = scores;
  if (!node || !isPrivate(scores)) return undefined;
  if (node.op === 'matmul') return { product: node, scalings: [], masks: [] };
  if (!['add', 'mul', 'div', 'select'].includes(node.op)) return undefined;
  const [first, second] = node.inputs.slice(-2);
  for (const [x, other] of node.op === 'div'
    ? [[first, second]]
    : [
        [first, second],
        [second, first],
      ]) {
    const before = scoringOf(x, isPrivate);
    if (!before || before.masks.length >= 2) continue;
    const { scalings, masks } = before;
    if (node.op === 'mul' || node.op === 'div') {
      const by = compact(other);
      return (sizeOf(by.shape) === 1 || uniform(by) !== undefined) && masks.length === 0
        ? { ...before, scalings: [...scalings, [node.op, by]] }
        : undefined;
    }
    const fill = node.op === 'add' ? 0 : numberIn(compact(other));
    // The op adds its float masks before it applies its bool ones.
    const isTooLate = node.op === 'add' && masks.some((mask) => mask.value.dtype === 'bool');
    if (fill === undefined || isTooLate) return undefined;
    const mask =
      node.op === 'add'
        ? { value: other, fill }
        : { value: node.inputs[0], fill, hides: x === second };
    return { ...before, masks: [...masks, mask] };
  }
  return undefined;
}

function compact(x: Value): Value {
  return definedBy(x, 'broadcast')?.inputs[0] ?? x;
}

function numberIn(x: Value): number | undefined {
  const constant = definedBy(x, 'constant')?.attrs.data;
  return constant?.length === 1 ? constant[0] : uniform(x);
}

function emitAttention(
  b: Builder,
  { product, scalings, masks, forNaN }: Scoring,
  v: Value,
  copyOf: (value: Value) => Value,
): Value {
  const wide = (x: Value): Value => (isFloat(x.dtype) ? b.cast(x, computeType(x.dtype)) : x);
  const [q, keys] = product.inputs.map((x) => wide(copyOf(x)));
  const axis = q.shape.length - 2;
  let [scaled, scale] = [q, 1];
  for (const [op, by] of scalings) {
    const number = numberIn(by);
    if (number === undefined) scaled = b.map(op, scaled, b.reshape(wide(copyOf(by)), []));
    else scale = op === 'mul' ? scale * number : scale / number;
  }
  const inGroupOfOne = (x: Value): Value => b.reshape(x, x.shape.toSpliced(axis, 0, 1));
  const aligned = masks.map(({ value, hides }) => {
    const axes = definedBy(value, 'broadcast')?.attrs.axes ?? axesOf(value.shape);
    const mask = b.reshape(
      wide(copyOf(compact(value))),
      value.shape.map((length, at) => (axes.includes(at) ? length : 1)),
    );
    return inGroupOfOne(hides ? b.map('not', mask) : mask);
  });
  const operands = [
    inGroupOfOne(scaled),
    b.moveAxis(keys, axis, axis + 1),
    wide(v),
    b.full({ dtype: 'i32', shape: [] }, 0),
    ...aligned,
  ];
  const attrs = { scale, causal: false, fills: masks.map(({ fill }) => fill), zeroesEmpty: false };
  const [attended, statistics] = b.emit('attention', operands, attrs);
  let result = attended;
  if (forNaN) {
    // A query's weights are all NaN or none is, and their total tells which.
    const isSound = alongRows(b, b.map('lt', 0, unpaired(b, statistics)[1]), result);
    const filled = b.sum(b.mul(wide(v), b.reshape(wide(copyOf(forNaN)), [])), [axis]);
    result = b.select(
      isSound,
      result,
      b.broadcast(filled, result.shape, [...range(0, axis), axis + 2]),
    );
  }
  return b.cast(b.reshape(result, result.shape.toSpliced(axis, 1)), v.dtype);
}
