import { buildGraph } from '../../ir/builder.ts';
import { DTypeError, ShapeError } from '../../ir/errors.ts';
import type { Graph } from '../../ir/graph.ts';
import { formatType, sizeOf } from '../../ir/types.ts';
import { locate } from '../errors.ts';
import type { Cell } from '../cell.ts';
import { cellOf } from '../tensor/operands.ts';
import type { Tensor } from '../tensor/tensor.ts';
import { apply } from '../tracing/apply.ts';
import type { Recording } from '../tracing/record.ts';
import { tieInLayers, tieNone } from '../outline/outline.ts';
import { asTensors, leavesLike } from './agreement.ts';
import { checkFunction, recordCall, synchronous } from './call.ts';

/**
 * `ifTrue(...operands)` or `ifFalse(...operands)`, by a bool scalar that is known only at run time.
 * Both are traced, and must give the same shapes and dtypes; only the chosen one's assigns happen.
 */
export function cond<R, Operands extends unknown[]>(
  predicate: Tensor | boolean,
  ifTrue: (...operands: Operands) => R,
  ifFalse: (...operands: Operands) => NoInfer<R>,
  ...operands: Operands
): R {
  checkFunction('cond', ifTrue);
  checkFunction('cond', ifFalse);
  if (typeof predicate === 'boolean') return (predicate ? ifTrue : ifFalse)(...operands);
  const test = predicateCell(predicate);

  const first = recordCall([], () => asTensors(ifTrue(...operands)), { ties: tieInLayers });
  const second = recordCall(
    [],
    () =>
      leavesLike(
        first.result,
        synchronous(ifFalse(...operands)),
        "cond: ifFalse's result",
        "ifTrue's",
      ),
    { ties: tieNone },
  );
  const branches: Recording[] = [first, second];
  const captured = [...new Set(branches.flatMap((branch) => branch.captured))];
  const assigned = [...new Set(branches.flatMap((branch) => [...assignedBy(branch).keys()]))];
  const regions = branches.map((branch) => regionFor(branch, captured, assigned));
  const count = first.marks.length;
  const cells = apply(
    'cond',
    [test, ...captured],
    (b, [choice, ...values]) => b.emit('cond', [b.reshape(choice, []), ...values], {}, regions),
    {
      aliases: assigned.map((cell, i) => ({
        input: 1 + captured.indexOf(cell),
        output: count + i,
      })),
      checksFinite: first.checksFinite || second.checksFinite,
    },
  );
  const marks = first.marks.map((own, i) => ({
    ...own,
    missing: own.missing && second.marks[i].missing,
  }));
  return first.result.wrap(cells, marks);
}

function predicateCell(predicate: Tensor): Cell {
  const cell = cellOf('cond', predicate);
  const problem = `cond: the predicate must be one bool, not ${formatType(cell)}.`;
  if (sizeOf(cell.shape) !== 1) {
    throw locate(new ShapeError(`${problem} Reduce it with any() or all(), or use where.`));
  }
  if (cell.dtype !== 'bool')
    throw locate(new DTypeError(`${problem} Compare first, as in x.ne(0).`));
  return cell;
}

/** The output that holds the new value of each cell that a branch assigns. */
function assignedBy({ aliases, captured }: Recording): Map<Cell, number> {
  return new Map(aliases.map(({ input, output }) => [captured[input], output]));
}

/** A branch with the signature that both share. What it does not assign keeps its value. */
function regionFor(branch: Recording, captured: readonly Cell[], assigned: readonly Cell[]): Graph {
  const own = assignedBy(branch);
  return buildGraph(captured, (b, values) => {
    const valueOf = new Map(captured.map((cell, i) => [cell, values[i]]));
    const outputs = b.inline(
      branch.graph,
      branch.captured.map((cell) => valueOf.get(cell)!),
    );
    return [
      ...outputs.slice(0, outputs.length - own.size),
      ...assigned.map((cell) => (own.has(cell) ? outputs[own.get(cell)!] : valueOf.get(cell)!)),
    ];
  });
}
