import { definedBy, type Graph } from '../../ir/graph.ts';
import { range } from '../../ir/shapes.ts';
import { exactQuotient } from '../../ir/sizes/arithmetic.ts';
import { isAtMost } from '../../ir/sizes/order.ts';
import { rewrite } from '../rewrite.ts';

/** As wide as the widest register tile. */
const panelWidth = 64;

/**
 * Filters are copied into a new order anyway. Wide ones are copied panel by panel, so
 * that a tile streams through its columns and the kernel need not pack them again.
 */
export function storeFiltersInPanels(graph: Graph): Graph {
  return rewrite(graph, (b, node, [left, right]) => {
    if (node.op !== 'contract' || node.attrs.batch > 0) return undefined;
    const copy = definedBy(definedBy(right, 'reshape')?.inputs[0] ?? right, 'materialise');
    const panels = exactQuotient(right.shape.at(-1)!, panelWidth);
    if (!copy || panels === undefined || !isAtMost(2, panels)) return undefined;
    const { depth } = node.attrs;
    const split = b.reshape(copy.inputs[0], [...right.shape.slice(0, -1), panels, panelWidth]);
    const filters = b.op('materialise', [b.moveAxis(split, depth, 0)], copy.attrs);
    const repeated = b.broadcast(left, [panels, ...left.shape], range(1, left.shape.length + 1));
    const sums = b.op('contract', [repeated, filters], { batch: 1, depth });
    return b.reshape(b.moveAxis(sums, 0, sums.shape.length - 2), node.outputs[0].shape);
  });
}
