import { buildGraph, type Builder } from '../../ir/builder.ts';
import { isFloat } from '../../ir/dtypes.ts';
import { definedBy, type Graph, type Value } from '../../ir/graph.ts';
import { fixedPoint, scanParts, union, type Mask } from '../masks.ts';
import { prune } from '../subgraph.ts';
import { repeat, type BatchedGraph, type BatchRules, type Lanes } from './lanes.ts';

const none = (values: readonly Value[]): Mask => values.map(() => false);

export const controlRules: BatchRules<'composite' | 'remat' | 'customVjp' | 'scan' | 'cond'> = {
  // A composite's name and params would no longer describe what it computes.
  composite: ({ b, node, inputs, batched, batchRegion }) =>
    b.inline(batchRegion(node.regions[0], batched, none(node.outputs)).graph, inputs),
  remat: ({ b, node, inputs, batched, batchRegion }) =>
    b.copy(node, inputs, [batchRegion(node.regions[0], batched, none(node.outputs)).graph]),
  customVjp({ b, node, inputs, batched, batchRegion }) {
    const { results } = node.attrs;
    const isResult = node.regions[0].outputs.map((_, i) => i < results);
    const forward = batchRegion(node.regions[0], batched, isResult);
    const saved = forward.batched.slice(results);
    const each = batchRegion(node.regions[1], [...saved, ...node.outputs.map(() => true)]).graph;
    const backward = buildGraph(each.inputs, (inner, args) =>
      inner.inline(each, args).map((g, i) => {
        if (!isFloat(g.dtype) || isZero(g)) return inner.full(inputs[i], 0);
        return batched[i] ? g : inner.sum(g, [0]);
      }),
    );
    return b.copy(node, inputs, [forward.graph, prune(backward)]);
  },
  scan(lanes) {
    const { b, node, inputs, batched, size, batchRegion } = lanes;
    const [body] = node.regions;
    const [consts, initial, xs] = scanParts(inputs, node.attrs);
    const [constFlags, initialFlags, xFlags] = scanParts(batched, node.attrs);
    const batchBody = (carried: Mask): BatchedGraph =>
      batchRegion(body, [...constFlags, ...carried, ...xFlags], union(none(body.outputs), carried));
    const carried = fixedPoint(initialFlags, (flags) => batchBody(flags).batched);
    if (node.attrs.stops && carried.at(-1)) return whileAnyRuns(lanes);
    const step = batchBody(carried);
    const operands = [
      ...consts,
      ...initial.map((x, i) => (carried[i] && !initialFlags[i] ? repeat(b, x, size) : x)),
      ...xs.map((x, i) => (xFlags[i] ? b.moveAxis(x, 0, 1) : x)),
    ];
    return b
      .copy(node, operands, [step.graph])
      .map((y, i) => (i >= carried.length && step.batched[i] ? b.moveAxis(y, 1, 0) : y));
  },
  cond(lanes) {
    const { b, node, inputs, batched, batchRegion } = lanes;
    if (batched[0]) {
      const [ifTrue, ifFalse] = [inputs[0], b.map('not', inputs[0])].map((takes, i) =>
        branchFor(lanes, node.regions[i], takes),
      );
      return ifTrue.map((result, i) => choose(b, inputs[0], result, ifFalse[i]));
    }
    const batchBranches = (force: Mask): BatchedGraph[] =>
      node.regions.map((branch) => batchRegion(branch, batched.slice(1), force));
    const [ifTrue, ifFalse] = batchBranches(none(node.outputs));
    const branches = batchBranches(union(ifTrue.batched, ifFalse.batched));
    return b.copy(
      node,
      inputs,
      branches.map(({ graph }) => graph),
    );
  },
};

/** Goes on until every member has stopped. Those that have keep their carries. */
function whileAnyRuns({
  b,
  node,
  inputs,
  batched,
  size,
  batchRegion,
}: Lanes<'scan'>): readonly Value[] {
  const [body] = node.regions;
  const { consts, carries } = node.attrs;
  const idle = buildGraph(body.inputs, (_, args) => args.slice(consts));
  const turn = buildGraph(body.inputs, (inner, args) =>
    inner.emit('cond', [args.at(-1)!, ...args], {}, [body, idle]),
  );
  const { graph } = batchRegion(
    turn,
    batched.map((flag, i) => flag || i >= consts),
  );
  const withAny = (within: Builder, state: readonly Value[]): Value[] => [
    ...state,
    within.reduce('max', state.at(-1)!, [0]),
  ];
  const operands = withAny(
    b,
    inputs.map((x, i) => (i < consts || batched[i] ? x : repeat(b, x, size))),
  );
  const step = buildGraph(operands, (inner, args) =>
    withAny(inner, inner.inline(graph, args.slice(0, -1))),
  );
  return b.emit('scan', operands, { ...node.attrs, carries: carries + 1 }, [step]).slice(0, -1);
}

function isZero(value: Value): boolean {
  const source = definedBy(value, 'broadcast')?.inputs[0] ?? value;
  return definedBy(source, 'full')?.attrs.value === 0;
}

function choose(b: Builder, flags: Value, ifTrue: Value, ifFalse: Value): Value {
  return b.select(b.broadcast(flags, ifTrue.shape, [0]), ifTrue, ifFalse);
}

/**
 * Runs a branch on the whole batch, unless no member takes it. Members that do not take it borrow
 * the operands of one that does: their own might give a NaN, which a gradient would spread.
 */
function branchFor(lanes: Lanes<'cond'>, branch: Graph, takes: Value): readonly Value[] {
  const { b, size } = lanes;
  const [operands, batched] = [lanes.inputs.slice(1), lanes.batched.slice(1)];
  const lender = b.op('argReduce', [takes], { kind: 'max', axes: [0] });
  const safe = operands.map((x, i) => {
    if (!batched[i]) return x;
    const borrowed = b.op('gather', [b.op('stopGradient', [x], {}), lender], { axis: 0, batch: 0 });
    return choose(b, takes, x, repeat(b, borrowed, size));
  });
  const { graph } = lanes.batchRegion(branch, batched);
  const skipped = buildGraph(safe, (inner) => graph.outputs.map((type) => inner.full(type, 0)));
  return b.emit('cond', [b.reduce('max', takes, [0]), ...safe], {}, [graph, skipped]);
}
