import { ShapeError } from '../../ir/errors.ts';
import type { Graph } from '../../ir/graph.ts';
import { conditionsOf, inputAxesOf, withSizes } from '../../ir/named.ts';
import { axesIn, sizeAt, substitute } from '../../ir/sizes/axes.ts';
import type { NamedAxis } from '../../ir/sizes/formula.ts';
import { axisSize, type Size } from '../../ir/sizes/polynomial.ts';

/** No window is wider than this, and the search for a least length ends here. */
const furthest = 4096;

/**
 * Raises each axis's `min` to the least length that the ops take, such as 3 under an unpadded
 * convolution. Later passes can then tell that its results are never empty.
 */
export function narrowBounds(graph: Graph): Graph {
  const axes = inputAxesOf(graph);
  if (axes.length === 0) return graph;
  const margins = conditionsOf(graph).map(({ margin }) => margin);
  const least = new Map(axes.map((axis) => [axis.name, leastLength(axis, margins)]));
  if (axes.every(({ name, min }) => least.get(name) === min)) return graph;
  const narrowed = (axis: NamedAxis): Size => axisSize({ ...axis, min: least.get(axis.name)! });
  try {
    return withSizes(graph, (size) => substitute(size, narrowed));
  } catch (error) {
    // Two sizes that were spelt alike may simplify differently under the new bounds.
    if (error instanceof ShapeError) return graph;
    throw error;
  }
}

function leastLength({ name, min, max }: NamedAxis, margins: readonly Size[]): number {
  const own = margins.filter((margin) => axesIn([margin]).every((axis) => axis.name === name));
  for (let length = min; length <= Math.min(max, min + furthest); length++) {
    if (own.every((margin) => sizeAt(margin, new Map([[name, length]])) >= 0)) return length;
  }
  return min;
}
