import { ShapeError } from '../../ir/errors.ts';
import type { Port } from '../../ir/program.ts';
import { formatFormula, type Formula, type Lengths, valueOf } from '../../ir/sizes/formula.ts';
import {
  checkLengths,
  type Demands,
  type Given,
  lengthsIn,
  mayFit,
} from '../../ir/sizes/lengths.ts';
import { countOf } from '../../ir/types.ts';
import type { Leaf } from './structure.ts';
import { isTensor } from './values.ts';

/**
 * The lengths of the named axes in a call. A tensor or a nested array tells its shape. A flat array
 * tells only its count, which is enough where at most one of its axes is still unknown.
 */
export function lengthsFor(
  leaves: readonly Leaf[],
  ports: readonly Port<Formula>[],
  demands: Demands,
): Lengths {
  const all = ports.map(({ shape: wanted }, at) => {
    const { value, path } = leaves[at];
    return { label: path, shape: shapeOf(value), wanted };
  });
  const shaped = all.filter(({ shape, wanted }) => mayFit(shape, wanted));
  const lengths = lengthsIn(shaped);
  const flat = all.filter((given) => !shaped.includes(given));
  while (flat.some((given) => learnFromCount(given, lengths)));
  const unknown = demands.axes.find(({ name }) => !lengths.has(name));
  if (unknown) {
    const { label, shape, wanted } = all.find((given) => given.wanted.includes(unknown.name))!;
    throw new ShapeError(
      `${label} must have the shape [${wanted.map(formatFormula)}], and [${shape}] does not tell the length of ` +
        `'${unknown.name}'. Pass nested arrays, or { shape, dtype, data: async () => elements }.`,
    );
  }
  checkLengths(demands, lengths);
  return lengths;
}

function learnFromCount({ shape, wanted }: Given, lengths: Map<string, number>): boolean {
  const [name, ...others] = wanted.filter((length) => Number.isNaN(valueOf(length, lengths) + 0));
  if (shape.length !== 1 || typeof name !== 'string') return false;
  const known = wanted.map((each) => valueOf(each, lengths)).filter(Number.isFinite);
  const length = shape[0] / countOf(known);
  if (!Number.isInteger(length) || (others.length > 0 && length !== 1)) return false;
  lengths.set(name, length);
  return true;
}

function shapeOf(value: unknown): readonly number[] {
  if (isTensor(value)) return value.shape;
  if (!Array.isArray(value) && !ArrayBuffer.isView(value)) return [];
  const list = value as ArrayLike<unknown>;
  return [list.length, ...shapeOf(list[0])];
}
