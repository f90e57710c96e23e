import type { Graph, Node, Value } from '../../../ir/graph.ts';
import { isKind } from '../../../ir/traits.ts';
import { isFixedShape, sizeOf } from '../../../ir/types.ts';

/** Pointwise work whose only use is to give some state its new values. */
export interface Update {
  /** Positions among the graph's outputs, with the value that each takes. */
  readonly results: [output: number, value: Value][];
  readonly size: number;
  /** Each after those that it reads. */
  readonly nodes: Node[];
  /** What it reads: arrays of its size, and scalars. */
  readonly leaves: Value[];
  /** Equal for updates that do the same to other leaves, of whatever size. */
  readonly form: string;
}

/** The array or scalar that a value only reshapes or repeats. */
export function behind(value: Value): Value {
  const { node } = value;
  // A reshape may give a fixed length to a named axis, which each call then checks.
  const isSame =
    node?.op === 'reshape'
      ? sameSize(node.inputs[0], value)
      : node?.op === 'broadcast' && isScalar(node.inputs[0]);
  return isSame ? behind(node!.inputs[0]) : value;
}

export function isScalar({ shape }: Value): boolean {
  return sizeOf(shape) === 1;
}

/** The updates of state that has up to `mostElements`. */
export function findUpdates(graph: Graph, mostElements: number): Update[] {
  const isSmall = ({ shape }: Value): boolean =>
    isFixedShape(shape) && sizeOf(shape) > 0 && sizeOf(shape) <= mostElements;
  const state = graph.aliases
    .map(({ output }): [number, Value] => [output, behind(graph.outputs[output])])
    .filter(([output, value]) => isSmall(value) && sameSize(value, graph.outputs[output]));
  const updated = new Set(state.map(([output]) => output));
  const owners = new Owners(graph, new Set(state.map(([, value]) => value)));
  owners.claimAll(new Set(graph.outputs.filter((_, i) => !updated.has(i)).map(behind)));

  const results = new Map<Value, [number, Value][]>();
  for (const result of state) {
    const owner = owners.of(result[1]);
    if (owner) results.set(owner, [...(results.get(owner) ?? []), result]);
  }
  return [...results.values()].map((each) => describe(each, owners));
}

function sameSize(x: Value, y: Value): boolean {
  return sizeOf(x.shape) === sizeOf(y.shape);
}

/** Which update each value is private to, as a union-find forest. */
class Owners {
  private readonly candidates: Value[];
  private readonly roots: ReadonlySet<Value>;
  private readonly readers = new Map<Value, Value[]>();
  private readonly parents = new Map<Value, Value>();
  private readonly numbers = new Map<Value, number>();

  constructor({ nodes }: Graph, roots: ReadonlySet<Value>) {
    this.roots = roots;
    this.candidates = nodes.filter((node) => isKind(node, 'pointwise')).map((x) => x.outputs[0]);
    for (const { inputs, outputs } of nodes) {
      if (outputs.length === 1 && behind(outputs[0]) !== outputs[0]) continue;
      for (const input of inputs) this.readersOf(behind(input)).push(outputs[0]);
    }
  }

  of(value: Value): Value | undefined {
    const parent = this.parents.get(value);
    return parent && parent !== value ? this.of(parent) : parent;
  }

  /** An array joins the updates that read it into one. A scalar never does, as all of them read some. */
  claimAll(returned: ReadonlySet<Value>): void {
    const backwards = this.candidates.filter((value) => !returned.has(value)).reverse();
    for (const value of backwards) if (!isScalar(value)) this.claim(value);
    for (const value of backwards) if (isScalar(value)) this.claim(value);
  }

  /** A number for a computed scalar that several updates read, such as a learning rate. */
  sharedAs(value: Value): number | undefined {
    const isShared = new Set(this.readersOf(value).map((reader) => this.of(reader))).size > 1;
    if (!value.node || !isScalar(value) || !isShared) return undefined;
    if (!this.numbers.has(value)) this.numbers.set(value, this.numbers.size);
    return this.numbers.get(value);
  }

  private claim(value: Value): void {
    const readers = this.readersOf(value);
    const owners = new Set(readers.map((reader) => this.of(reader)));
    if (owners.has(undefined) || (isScalar(value) && owners.size > 1)) return;
    const [first = value, ...others] = owners as Set<Value>;
    if (this.roots.has(value) ? !sameSize(value, first) : readers.length === 0) return;
    for (const each of [value, ...others]) this.parents.set(each, first);
  }

  private readersOf(value: Value): Value[] {
    if (!this.readers.has(value)) this.readers.set(value, []);
    return this.readers.get(value)!;
  }
}

function describe(results: [number, Value][], owners: Owners): Update {
  const [nodes, leaves]: [Node[], Value[]] = [[], []];
  const lines: string[] = [];
  const positions = new Map<Value, number>();
  const lineOf = (value: Value): string => {
    const { node } = value;
    if (node?.op === 'full')
      return `full ${Object.is(node.attrs.value, -0) ? '-0' : node.attrs.value}`;
    if (!node || !owners.of(value)) {
      leaves.push(value);
      return isScalar(value) ? `scalar ${owners.sharedAs(value)}` : 'array';
    }
    const operands = node.inputs.map((input) => visit(behind(input)));
    nodes.push(node);
    return `${node.op} ${operands}`;
  };
  const visit = (value: Value): number => {
    if (!positions.has(value)) {
      const line = `${value.dtype} ${lineOf(value)}`;
      positions.set(value, lines.push(line) - 1);
    }
    return positions.get(value)!;
  };
  const returned = results.map(([, value]) => visit(value));
  const size = sizeOf(results[0][1].shape);
  return { results, size, nodes, leaves, form: `${lines.join('\n')}\n${returned}` };
}
