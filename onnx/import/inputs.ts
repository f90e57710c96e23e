import { quote } from '../../formats/io/errors.ts';
import { isFloat } from '../../ir/dtypes.ts';
import { formatType } from '../../ir/types.ts';
import { DTypeError, ShapeError, Tensor } from '../../tracer/index.ts';
import type { InputType } from './description.ts';

export function formatInput({ dtype, shape }: InputType): string {
  const lengths = shape?.map((dim) =>
    typeof dim === 'number' ? dim : /^\w+$/.test(dim) ? dim : '?',
  );
  return `${dtype}[${lengths?.join(',') ?? '...'}]`;
}

/** Returns the inputs, once they are seen to be what the file declares. */
export function checkInputs(declared: readonly InputType[], inputs: readonly unknown[]): Tensor[] {
  if (inputs.length !== declared.length) {
    const names = declared.map(({ name }) => quote(name)).join(', ');
    throw new TypeError(
      `The model takes ${declared.length} input(s) (${names}), but got ${inputs.length}.`,
    );
  }
  return declared.map((type, i) => {
    const x = inputs[i];
    const what = `The input ${quote(type.name)} must be ${formatInput(type)}`;
    if (!(x instanceof Tensor))
      throw new TypeError(`${what}, but is not a tensor. Make one with tensor().`);
    // Exporters reuse a symbol for unrelated lengths, so those are left for the operators to check.
    const fits = (dim: number | string, axis: number): boolean =>
      typeof dim === 'string' || dim === x.shape[axis];
    if (type.shape && (type.shape.length !== x.rank || !type.shape.every(fits))) {
      throw new ShapeError(
        `${what}, but is ${formatType(x)}. Only symbolic axes may change length.`,
      );
    }
    // Floats of any width pass, so that a model still runs after f16(model) or f64(model).
    if (x.dtype !== type.dtype && !(isFloat(x.dtype) && isFloat(type.dtype))) {
      throw new DTypeError(`${what}, but is ${formatType(x)}. Use cast('${type.dtype}').`);
    }
    return x;
  });
}
