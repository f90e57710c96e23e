import { Builder } from '../ir/builder.ts';
import { isFloat } from '../ir/dtypes.ts';
import type { Graph, Node, Value } from '../ir/graph.ts';
import type { Op } from '../ir/ops.ts';
import { axesOf } from '../ir/shapes.ts';
import { decode } from '../ir/storage.ts';
import { isKind, traits } from '../ir/traits.ts';
import type { TensorType } from '../ir/types.ts';
import { eliminateDead } from '../passes/dead.ts';
import { inlineCallsBut } from '../passes/inline.ts';
import { hasNode } from '../passes/subgraph.ts';
import { undoneUnless } from './undoing.ts';

/** A NaN or an infinity, found by a program that was asked to look for one. */
export class NonFiniteError extends Error {
  override name = 'NonFiniteError';
  readonly op: string;
  readonly pass: 'forward' | 'backward';
  readonly layer: string | undefined;

  constructor(op: string, pass: 'forward' | 'backward', layer: string | undefined) {
    const what = pass === 'backward' ? `the gradient of ${op}` : op;
    const where = layer ? ` in layer ${layer}` : '';
    super(`A NaN or infinity first appears${where}, at ${what}, in the ${pass} pass.`);
    this.op = op;
    this.pass = pass;
    this.layer = layer;
  }
}

/** A graph with one more output, and the error that this output's bytes stand for, if any. */
export interface CheckedGraph {
  readonly graph: Graph;
  /** By verdict, what each `check` op says. */
  readonly faults: readonly string[];
  errorFor(verdict: Uint8Array): Error | undefined;
}

/** A verdict is the position of the first faulty node among the suspects, or `allFinite`. */
const verdictType: TensorType = { dtype: 'i32', shape: [] };
const allFinite = 2 ** 31 - 1;

/** A mask of -Infinity is no fault where it is written down, nor in what is computed from it. */
const writesInfinity = new Set<Op>(['constant', 'full', 'pad']);

/** The nodes that may be at fault: each `check`, and with `checksFinite` each that gives floats. */
interface Suspects {
  readonly nodes: Node[];
  readonly checksFinite: boolean;
}

/**
 * Makes a graph report its first `check` to fail, or with `checksFinite` its first node to give a NaN
 * or infinity. State is then left alone. Undefined if there is nothing to report.
 */
export function withChecks(original: Graph, checksFinite: boolean): CheckedGraph | undefined {
  const isNeeded = ({ nodes }: Graph): boolean => checksFinite || nodes.some(hasCheck);
  if (!isNeeded(original)) return undefined;
  // Later passes, and a user's own, look for the composites that stay.
  const stays = (node: Node): boolean => (checksFinite ? isWhole(node) : !hasCheck(node));
  const graph = eliminateDead(inlineCallsBut(original, stays));
  if (!isNeeded(graph)) return undefined;
  const suspects: Suspects = { nodes: [], checksFinite };
  const b = new Builder();
  const inputs = b.inputsOf(graph);
  const { results, verdict } = emitChecked(b, graph, inputs, suspects);
  const kept = undoneUnless(b, b.map('eq', verdict, allFinite), graph, inputs, results);
  return {
    faults: suspects.nodes.map((node) => (node.op === 'check' ? node.attrs.fault : '')),
    graph: b.finish([...kept, verdict], graph.aliases),
    errorFor(bytes) {
      const node: Node | undefined = suspects.nodes[decode(bytes, verdictType)[0]];
      if (!node) return undefined;
      if (node.op === 'check') return new RangeError(node.attrs.fault);
      const { layer, gradientOf } = node.origin ?? {};
      const op = node.op === 'composite' ? node.attrs.name : node.op;
      return new NonFiniteError(gradientOf ?? op, gradientOf ? 'backward' : 'forward', layer);
    },
  };
}

function hasCheck(node: Node): boolean {
  return hasNode({ nodes: [node] }, ({ op }) => op === 'check');
}

/** An algorithm such as a factorisation, whose steps would mean nothing to its user. */
function isWhole(node: Node): boolean {
  return node.op === 'composite' && node.attrs.params.whole === true;
}

interface Checked {
  readonly results: Value[];
  readonly verdict: Value;
}

function emitChecked(
  b: Builder,
  graph: Graph,
  args: readonly Value[],
  suspects: Suspects,
): Checked {
  let verdict = b.full(verdictType, allFinite);
  const results = b.inline(graph, args, (node, inputs) => {
    if (!suspects.checksFinite && !hasCheck(node)) return b.copy(node, inputs);
    const checked = emitNode(b, node, inputs, suspects);
    verdict = b.map('minimum', verdict, checked.verdict);
    return checked.results;
  });
  return { results, verdict };
}

function emitNode(b: Builder, node: Node, inputs: readonly Value[], suspects: Suspects): Checked {
  if (node.op === 'scan') return emitScan(b, node, inputs, suspects);
  if (node.op === 'cond') return emitCond(b, node, inputs, suspects);
  const fine = b.full(verdictType, allFinite);
  if (node.op === 'check') {
    const holds = b.reduce('min', inputs[1], axesOf(inputs[1].shape));
    return { results: [inputs[0]], verdict: b.select(holds, fine, suspects.nodes.push(node) - 1) };
  }
  const results = node.op === 'blank' ? [b.full(node.attrs, 0)] : [...b.copy(node, inputs)];
  // A bad weight or input is better blamed on the op that computes with it.
  if (isKind(node, 'view', 'fence') || !isFloat(results[0].dtype))
    return { results, verdict: fine };
  const position = suspects.nodes.push(node) - 1;
  return { results, verdict: b.select(isFault(b, node.op, inputs, results[0]), position, fine) };
}

/** The verdict is a new first carry, which keeps that of the first step to fail. */
function emitScan(
  b: Builder,
  { attrs, regions: [step] }: Node<'scan'>,
  inputs: readonly Value[],
  suspects: Suspects,
): Checked {
  const inner = new Builder();
  const args = inner.inputsOf(step);
  const earlier = inner.input(verdictType);
  const checked = emitChecked(inner, step, args, suspects);
  const first = inner.select(inner.map('eq', earlier, allFinite), checked.verdict, earlier);
  const body = inner.finish([first, ...checked.results]);
  const [verdict, ...results] = b.emit(
    'scan',
    inputs.toSpliced(attrs.consts, 0, b.full(verdictType, allFinite)),
    { ...attrs, carries: attrs.carries + 1 },
    [{ ...body, inputs: args.toSpliced(attrs.consts, 0, earlier) }],
  );
  return { results, verdict };
}

function emitCond(b: Builder, node: Node, inputs: readonly Value[], suspects: Suspects): Checked {
  const branches = node.regions.map((branch) => {
    const inner = new Builder();
    const { results, verdict } = emitChecked(inner, branch, inner.inputsOf(branch), suspects);
    return inner.finish([verdict, ...results]);
  });
  const [verdict, ...results] = b.copy(node, inputs, branches);
  return { results, verdict };
}

function isFault(b: Builder, op: Op, inputs: readonly Value[], result: Value): Value {
  const any = (flags: Value): Value => b.reduce('max', flags, axesOf(flags.shape));
  const anyNonFinite = (x: Value): Value => any(b.map('not', b.map('isFinite', x)));
  if (writesInfinity.has(op)) return any(b.map('isNaN', result));
  // Masks never pass through a product, so an infinite weight or input shows there.
  if (traits[op].kind === 'product') return anyNonFinite(result);
  const isNew = inputs
    .filter(({ dtype }) => isFloat(dtype))
    .reduce((is, x) => b.map('and', is, b.map('not', anyNonFinite(x))), anyNonFinite(result));
  return b.map('or', isNew, any(b.map('isNaN', result)));
}
