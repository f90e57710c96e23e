import { elementBytes } from '../../../ir/dtypes.ts';
import type { Graph, Node, Value } from '../../../ir/graph.ts';
import { typical } from '../../../ir/sizes/axes.ts';
import { isCostly, isKind } from '../../../ir/traits.ts';
import { sizeOf } from '../../../ir/types.ts';

/** What computing a value takes, back to the values that would be loaded. */
interface Recipe {
  readonly nodes: number;
  readonly arithmetic: number;
  readonly loads: ReadonlySet<Value>;
}

const maxNodes = 64;
const maxArithmetic = 3;
const maxLoads = 3;

/**
 * The values that every reader computes for itself, because that costs less than a trip through
 * memory: views, scalars, and a little arithmetic on one array.
 */
export function findRecomputed(graph: Graph, stored: ReadonlySet<Value>): Set<Value> {
  const recipes = new Map<Value, Recipe>();
  for (const node of graph.nodes) {
    if (!isFree(node) && !isArithmetic(node)) continue;
    const [value] = node.outputs;
    const parts = node.inputs.map(
      (input) => recipes.get(input) ?? { nodes: 0, arithmetic: 0, loads: new Set([input]) },
    );
    const recipe = {
      nodes: parts.reduce((sum, part) => sum + part.nodes, 1),
      arithmetic: parts.reduce((sum, part) => sum + part.arithmetic, isArithmetic(node) ? 1 : 0),
      loads: new Set(parts.flatMap((part) => [...part.loads])),
    };
    // Readers of a new step count, say, then need not wait for the kernel that stores it.
    const mayRepeat = !stored.has(value) || sizeOf(value.shape) === 1 || recipe.loads.size === 0;
    if (mayRepeat && isCheap(node, recipe)) recipes.set(value, recipe);
  }
  return new Set(recipes.keys());
}

function isFree(node: Node): boolean {
  return node.op === 'pad' || picksRow(node) || isKind(node, 'generated', 'view');
}

/** As a loop reads its step's part of a stack: a slice, whose start is known only in the call. */
function picksRow(node: Node): boolean {
  return node.op === 'gather' && node.attrs.axis === 0 && node.inputs[1].shape.length === 0;
}

function isArithmetic(node: Node): boolean {
  return isKind(node, 'pointwise');
}

function isCheap(node: Node, recipe: Recipe): boolean {
  if (recipe.nodes > maxNodes || recipe.loads.size > maxLoads) return false;
  const [value] = node.outputs;
  const size = sizeOf(value.shape);
  if (isFree(node) || size === 1) return true;
  const arrays = [...recipe.loads].filter((load) => typical(sizeOf(load.shape)) >= typical(size));
  const isNoWider = arrays.every((array) => elementBytes(array.dtype) <= elementBytes(value.dtype));
  return !isCostly(node) && recipe.arithmetic <= maxArithmetic && arrays.length <= 1 && isNoWider;
}
