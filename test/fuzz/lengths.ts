import type { Graph, Node, Value } from '../../ir/graph.ts';
import { conditionsOf } from '../../ir/named.ts';
import { total } from '../../ir/sizes/arithmetic.ts';
import { lengthsNear, sizeAt } from '../../ir/sizes/axes.ts';
import type { Lengths, NamedAxis } from '../../ir/sizes/formula.ts';
import { maxElements, sizeOf } from '../../ir/types.ts';
import { demandsFor, leastLengths, meets } from '../../tracer/compile/generalise.ts';
import { Random } from './random.ts';

/** The named axes of random graphs. */
export const fuzzAxes: readonly NamedAxis[] = [
  { name: 'a', min: 1, max: maxElements },
  { name: 'b', min: 1, max: 300 },
  { name: 'z', min: 0, max: maxElements },
];

/** Primes, and both sides of each vector width, tile, slab and piece. */
const edges = [
  1, 2, 3, 4, 5, 6, 7, 8, 9, 11, 13, 14, 15, 16, 17, 23, 31, 32, 33, 47, 63, 64, 65, 127, 128, 129,
  257, 513, 1031,
];

const maxWork = 60_000;

/** What to run a graph at: its least lengths and a few others that it takes; or none, if it has no named axis. */
export function lengthsToTry(graph: Graph, seed: number): Lengths[] {
  const demands = demandsFor(graph, conditionsOf(graph));
  if (!demands) return [new Map()];
  const random = new Random(seed);
  const drawn = random.list(
    40,
    (i) =>
      new Map(
        demands.axes.map(({ name }) => [name, random.pick(i % 2 ? edges : edges.slice(0, 15))]),
      ),
  );
  const limit = Math.max(maxWork, 3 * workOf(graph, lengthsNear(demands.axes, 2)));
  const isSmall = (lengths: Lengths): boolean => workOf(graph, lengths) <= limit;
  return [leastLengths(demands) ?? drawn[0], ...drawn]
    .filter((lengths) => meets(demands, lengths) && isSmall(lengths))
    .slice(0, 5);
}

function workOf({ inputs, nodes }: Graph, lengths: Lengths): number {
  const elements = (values: readonly Value[]): number =>
    total(values.map(({ shape }) => sizeAt(sizeOf(shape), lengths)));
  const ofNode = (node: Node): number => {
    const inner = total(node.regions.map((region) => 100 + workOf(region, lengths)));
    return (
      elements(node.outputs) + inner * (node.op === 'scan' ? sizeAt(node.attrs.length, lengths) : 1)
    );
  };
  return elements(inputs) + total(nodes.map(ofNode));
}
