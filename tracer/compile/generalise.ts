import { TraceError } from '../../ir/errors.ts';
import type { Graph } from '../../ir/graph.ts';
import { axisFault, inputAxesOf, typeAt } from '../../ir/named.ts';
import { range } from '../../ir/shapes.ts';
import { lengthsNear } from '../../ir/sizes/axes.ts';
import { type Condition, type Lengths, valueOf } from '../../ir/sizes/formula.ts';
import type { Demands } from '../../ir/sizes/lengths.ts';
import { formulaOf, type Size } from '../../ir/sizes/polynomial.ts';
import { isFixedShape, type TensorType } from '../../ir/types.ts';
import { Journal } from '../tracing/journal.ts';
import { signatureOf } from './signature.ts';
import { type Specialisation, specialise, type Traceable } from './specialise.ts';

/** A search for lengths that a function takes ends here. */
const furthest = 4096;

/**
 * `specialise`, which for arguments with named axes also makes sure that the one graph is what the
 * function does at the least lengths that it takes, at some others, and at any in `alsoAt`.
 */
export function traceChecked<R>(
  model: Traceable<never[], R>,
  args: unknown[],
  given?: readonly TensorType[],
  alsoAt: readonly Lengths[] = [],
): Specialisation<R> {
  const types = given ?? signatureOf(args).cells;
  if (types.every(({ shape }) => isFixedShape(shape))) return specialise(model, args);
  const general = new Journal();
  const trace = specialise(model, args, { types, journal: general });
  const fault = axisFault(trace.graph);
  if (fault) throw new TraceError(`trace: ${fault} Take sizes from the shapes of the arguments.`);
  const demands = demandsFor(trace.graph, trace.conditions)!;
  const least = leastLengths(demands);
  const other = least && leastLengths(demands, Math.max(...least.values()) + 2);
  for (const lengths of [least, other, ...alsoAt]) {
    if (!lengths || !meets(demands, lengths)) continue;
    const journal = new Journal({ general, lengths });
    try {
      specialise(model, args, { types: types.map((type) => typeAt(type, lengths)), journal });
    } catch (error) {
      throw journal.fault ?? error;
    }
    if (journal.fault) throw journal.fault;
  }
  return trace;
}

/** Undefined for a graph with no named axis. */
export function demandsFor(
  graph: Graph,
  conditions: readonly Condition<Size>[],
): Demands | undefined {
  const axes = inputAxesOf(graph);
  if (axes.length === 0) return undefined;
  return {
    axes,
    conditions: conditions.map(({ margin, fault }) => ({ margin: formulaOf(margin), fault })),
  };
}

/** The shortest lengths from `first` on that meet the demands, if a simple search finds any. */
export function leastLengths(demands: Demands, first = 0): Lengths | undefined {
  const { axes } = demands;
  const holds = (lengths: Lengths): boolean => meets(demands, lengths);
  const common = range(first, first + furthest).find((length) => holds(lengthsNear(axes, length)));
  if (common === undefined) return undefined;
  return axes.reduce(
    (lengths, axis) => {
      const shorter = new Map([...lengths, ...lengthsNear([axis], first)]);
      return holds(shorter) ? shorter : lengths;
    },
    lengthsNear(axes, common),
  );
}

export function meets({ axes, conditions }: Demands, lengths: Lengths): boolean {
  return (
    axes.every(({ name, min, max }) => lengths.get(name)! >= min && lengths.get(name)! <= max) &&
    conditions.every(({ margin }) => valueOf(margin, lengths) >= 0)
  );
}
