import { isFloat } from '../../ir/dtypes.ts';
import { GraphError } from '../../ir/errors.ts';
import type { Graph, Node, Value } from '../../ir/graph.ts';
import type { Op, TracedOp } from '../../ir/ops.ts';
import {
  fixedPoint,
  intersection,
  maskOf,
  positionsOf,
  scanParts,
  union,
  type Mask,
} from '../masks.ts';

/** Which derivatives to take. Values that are not floats never have one. */
export interface Differentiation {
  /** Positions of the inputs to differentiate by. */
  readonly wrt: readonly number[];
  /** Positions of the outputs to differentiate. */
  readonly of: readonly number[];
}

const flatOps = [
  ...['constant', 'full', 'iota', 'size', 'blank', 'stopGradient', 'argReduce', 'argSort'],
  ...['sign', 'floor', 'ceil', 'round', 'floorDiv', 'isNaN', 'isFinite'],
  ...['eq', 'ne', 'lt', 'le', 'not', 'and', 'or', 'xor', 'shiftRight', 'threefry'],
] as const satisfies readonly TracedOp[];
const flat = new Set<Op>(flatOps);

/** The ops that need a rule: those that are not flat everywhere, once composites are expanded. */
export type DifferentiableOp = Exclude<TracedOp, (typeof flatOps)[number] | 'composite'>;

/** Where a derivative passes: from the chosen inputs, and on to the chosen outputs. */
export class Activity {
  private readonly varied: ReadonlySet<Value>;
  private readonly useful: ReadonlySet<Value>;

  constructor(graph: Graph, { wrt, of }: Differentiation) {
    checkPositions('wrt', wrt, graph.inputs.length, 'inputs');
    checkPositions('of', of, graph.outputs.length, 'outputs');
    this.varied = variedValues(graph, maskOf(graph.inputs.length, wrt));
    this.useful = usefulValues(graph, maskOf(graph.outputs.length, of));
  }

  has(value: Value): boolean {
    return this.varied.has(value) && this.useful.has(value);
  }

  passesThrough(node: Node): boolean {
    return node.outputs.some((output) => this.has(output));
  }

  /** The active operands and results. A carry that is active on any step counts as both. */
  at(node: Node): Differentiation {
    const variedIn = within(this.varied, node.inputs);
    const usefulOut = within(this.useful, node.outputs);
    const [variedOut, usefulIn] = [variedResults(node, variedIn), usefulOperands(node, usefulOut)];
    const [wrt, of] = [intersection(variedIn, usefulIn), intersection(usefulOut, variedOut)];
    if (node.op === 'scan') {
      const { consts, carries } = node.attrs;
      for (let i = 0; i < carries; i++) {
        wrt[consts + i] = of[i] = variedOut[i] && usefulIn[consts + i];
      }
    }
    return { wrt: positionsOf(wrt), of: positionsOf(of) };
  }
}

function checkPositions(name: string, list: readonly number[], count: number, of: string): void {
  const valid = list.every((i) => Number.isInteger(i) && i >= 0 && i < count);
  if (valid && (of === 'outputs' || new Set(list).size === list.length)) return;
  throw new GraphError(
    `${name} is [${list.join(',')}], but must hold distinct positions among ${count} ${of}.`,
  );
}

function within(set: ReadonlySet<Value>, values: readonly Value[]): boolean[] {
  return values.map((value) => set.has(value));
}

function addFloats(set: Set<Value>, values: readonly Value[], mask: Mask): void {
  values.forEach((value, i) => {
    if (mask[i] && isFloat(value.dtype)) set.add(value);
  });
}

function variedValues(graph: Graph, inputs: Mask): Set<Value> {
  const varied = new Set<Value>();
  addFloats(varied, graph.inputs, inputs);
  for (const node of graph.nodes) {
    const operands = within(varied, node.inputs);
    if (operands.includes(true)) addFloats(varied, node.outputs, variedResults(node, operands));
  }
  return varied;
}

function variedResults(node: Node, operands: Mask): Mask {
  const through = (region: Graph, inputs: Mask): Mask =>
    within(variedValues(region, inputs), region.outputs);
  const [first, second] = node.regions;
  switch (node.op) {
    case 'barrier':
      return operands;
    case 'composite':
    case 'remat':
      return through(first, operands);
    case 'cond':
      return union(through(first, operands.slice(1)), through(second, operands.slice(1)));
    case 'scan': {
      const [consts, initial, xs] = scanParts(operands, node.attrs);
      let results: Mask = [];
      const carries = fixedPoint(initial, (carried) => {
        results = through(first, [...consts, ...carried, ...xs]);
        return results;
      });
      return [...carries, ...results.slice(carries.length)];
    }
    default:
      return node.outputs.map(() => !flat.has(node.op));
  }
}

function usefulValues(graph: Graph, outputs: Mask): Set<Value> {
  const useful = new Set<Value>();
  addFloats(useful, graph.outputs, outputs);
  for (const node of graph.nodes.toReversed()) {
    const results = within(useful, node.outputs);
    if (results.includes(true)) addFloats(useful, node.inputs, usefulOperands(node, results));
  }
  return useful;
}

function usefulOperands(node: Node, results: Mask): Mask {
  const through = (region: Graph, outputs: Mask): Mask =>
    within(usefulValues(region, outputs), region.inputs);
  const [first, second] = node.regions;
  switch (node.op) {
    case 'barrier':
      return results;
    case 'composite':
    case 'remat':
      return through(first, results);
    case 'cond':
      return [false, ...union(through(first, results), through(second, results))];
    case 'scan': {
      const { consts, carries } = node.attrs;
      let operands: Mask = [];
      const carried = fixedPoint(results.slice(0, carries), (final) => {
        operands = through(first, [...final, ...results.slice(carries)]);
        return operands.slice(consts);
      });
      return [...operands.slice(0, consts), ...carried, ...operands.slice(consts + carries)];
    }
    default:
      return node.inputs.map(() => !flat.has(node.op));
  }
}
