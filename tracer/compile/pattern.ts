import type { Lengths } from '../../ir/sizes/formula.ts';
import { checkDerived, lengthsIn, mayFit } from '../../ir/sizes/lengths.ts';
import { formulaOf } from '../../ir/sizes/polynomial.ts';
import { isFixedShape, type TensorType } from '../../ir/types.ts';
import { tieNone } from '../outline/outline.ts';
import { flatten } from '../trees/flatten.ts';
import type { Signature } from './signature.ts';

/** How the tensors of a call fit specs with named axes. */
export interface Fit {
  /** The spec of each tensor. */
  readonly types: readonly TensorType[];
  readonly lengths: Lengths;
}

/** Specs with named axes, by the path of their tensor among the arguments. */
export class Pattern {
  private readonly types: ReadonlyMap<string, TensorType>;

  private constructor(types: ReadonlyMap<string, TensorType>) {
    this.types = types;
  }

  /** Undefined unless they have a named axis. */
  static of(placeholders: unknown[]): Pattern | undefined {
    const { cells, paths } = flatten(placeholders, tieNone);
    if (cells.every(({ shape }) => isFixedShape(shape))) return undefined;
    return new Pattern(new Map(paths.map((path, i) => [path, cells[i]])));
  }

  /** Undefined where a path, a dtype or a fixed axis differs. Throws where named axes disagree. */
  fit({ cells, paths }: Signature): Fit | undefined {
    const types = paths.map((path) => this.types.get(path)!);
    const fits = (type: TensorType | undefined, i: number): boolean =>
      type?.dtype === cells[i].dtype && mayFit(cells[i].shape, type.shape);
    if (!types.every(fits)) return undefined;
    const given = cells.map(({ shape }, i) => ({
      label: `argument ${paths[i]}`,
      shape,
      wanted: types[i].shape.map(formulaOf),
    }));
    const lengths = lengthsIn(given);
    checkDerived(given, lengths);
    return { types, lengths };
  }
}
