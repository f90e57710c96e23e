import { describe } from '../../ir/describe.ts';
import { DTypeError, ShapeError } from '../../ir/errors.ts';
import { mayFit } from '../../ir/sizes/lengths.ts';
import { keyOf } from '../../ir/sizes/polynomial.ts';
import { formatType, type TensorType } from '../../ir/types.ts';
import type { Cell } from '../cell.ts';
import { isInstance, stepFor } from '../outline/nodes.ts';
import { type Part, tieNone, type TieRule } from '../outline/outline.ts';
import { marksKey } from '../tracing/marks.ts';
import { flatten, type FlatTree, isTensor } from '../trees/flatten.ts';

/** `f(x, x)` runs the program of `f(x, y)`. Inside trees, a tensor met twice is tied. */
const tieInsideArguments: TieRule = (depth) => depth > 1;

export function flattenArguments(args: unknown[]): FlatTree<unknown[]> {
  return flatten(args, tieInsideArguments);
}

export interface Signature {
  /**
   * Calls that share this can share a trace. `types` take the place of the tensors' own, where those
   * fit specs with named axes.
   */
  key(types?: readonly TensorType[]): string;
  readonly cells: Cell[];
  readonly paths: readonly string[];
}

export function signatureOf(args: unknown[]): Signature {
  if (args.every(isTensor)) {
    const cells = args.map(({ cell }) => cell);
    return {
      key: (types) => cells.map((cell, i) => keyOfCell(cell, types?.[i])).join(),
      cells,
      paths: cells.map((_, i) => String(i)),
    };
  }
  const flat = flattenArguments(args);
  return {
    key: (types) => JSON.stringify(traitsOf(flat, types)),
    cells: flat.cells,
    paths: flat.paths,
  };
}

function keyOfCell(cell: Cell, { dtype, shape }: TensorType = cell): string {
  const marks = marksKey(cell.marks);
  const type = `${dtype}[${shape.map(keyOf)}]`;
  return marks === 0 ? type : `${type} with marks ${marks}`;
}

const identities = new WeakMap<object, number>();
let identified = 0;

function identityOf(value: object): string {
  if (!identities.has(value)) identities.set(value, identified++);
  return `#${identities.get(value)}`;
}

/** All that a trace may depend on in some arguments, as text, by path. */
export function traitsOf(
  flat: FlatTree<unknown[]>,
  types?: readonly TensorType[],
): [path: string, trait: string][] {
  const traits: [string, string][] = [];
  const seen = new Set<Part>();
  const pathsOf = new Map<object, string>();
  const visit = (part: Part, path: string, isInInstance: boolean): void => {
    if (part.kind === 'leaf') {
      const first = flat.paths[part.index];
      traits.push([
        path,
        first === path
          ? keyOfCell(flat.leaves[part.index].cell, types?.[part.index])
          : `tied to ${first}`,
      ]);
    } else if (part.kind === 'static') {
      if (!isInInstance) refuseRawData(part.value, path);
      traits.push([path, spell(part.value)]);
    } else if (part.kind === 'cycle' || seen.has(part)) {
      traits.push([path, `the same as ${pathsOf.get(part.source)}`]);
    } else {
      const { source, keys, parts, isOpaque } = part;
      if (isOpaque) seen.add(part);
      pathsOf.set(source, path);
      const kind = isOpaque ? spell(source) : spell(Object.getPrototypeOf(source));
      traits.push([path, `${parts.length} items of ${kind}`]);
      parts.forEach((child, i) => {
        const step = stepFor(keys[i], i);
        visit(child, path ? `${path}.${step}` : step, isInInstance || isInstance(source));
      });
    }
  };
  visit(flat.root, '', false);
  return traits;
}

function spell(value: unknown): string {
  if (typeof value === 'function') return `function ${identityOf(value)}`;
  if (typeof value === 'object' && value !== null) return `object ${identityOf(value)}`;
  if (typeof value === 'string') return JSON.stringify(value);
  return Object.is(value, -0) ? '-0' : String(value);
}

/** As a static value, an array's contents would be baked into the first trace and never read again. */
function refuseRawData(value: unknown, path: string): void {
  if (!ArrayBuffer.isView(value)) return;
  throw new TypeError(
    `Argument ${path} is ${describe(value)}. Wrap it in tensor(data, { shape }).`,
  );
}

/** Throws unless `args` has tensors just where `expected` does, of the same shapes and dtypes. */
export function checkFits(expected: unknown[], args: unknown[]): void {
  const way =
    "To take any length of an axis, name it, as in spec(['batch', 8]). To take any shapes, call trace without specs or examples.";
  if (args.length !== expected.length) {
    throw new TypeError(
      `The function was traced for ${expected.length} arguments, but got ${args.length}.`,
    );
  }
  expected.forEach((argument, position) => {
    const specs = flatten(argument, tieNone);
    specs.match(args[position], `Argument ${position}`).forEach((given, i) => {
      const wanted = specs.leaves[i];
      const hasShape = mayFit(given.shape, wanted.shape);
      if (hasShape && given.dtype === wanted.dtype) return;
      const Mistake = hasShape ? DTypeError : ShapeError;
      const path = specs.paths[i] ? `${position}.${specs.paths[i]}` : position;
      throw new Mistake(
        `Argument ${path} is ${formatType(given)}, but its spec is ${formatType(wanted)}. ${way}`,
      );
    });
  });
}
