import { quote } from '../../formats/io/errors.ts';
import { isFixed } from '../../ir/sizes/polynomial.ts';
import type { Shape } from '../../ir/types.ts';
import { OnnxError } from '../errors.ts';
import { inputShapes, type Recording } from '../recording.ts';

/**
 * The axes of one input that may change length: `{ 0: 'batch', 1: 'time' }`, `[0, 1]`, or a name
 * or null for each axis in turn.
 */
export type AxisNames =
  number | readonly (number | string | null | undefined)[] | Readonly<Record<number, string>>;

export interface ExportOptions {
  /** Lets the first axis of the inputs take any length, under the name `batch`. */
  readonly dynamicBatch?: boolean;
  /**
   * Other axes that may take any length, by the input's name or position, such as
   * `{ tokens: { 0: 'batch', 1: 'time' } }`. Axes of one name always have one length. A model
   * with one input may give just that input's axes.
   */
  readonly dynamicAxes?: Readonly<Record<string, AxisNames>> | readonly AxisNames[] | AxisNames;
  /** One for each tensor among the arguments. By default `input`, or `input_0`, `input_1`, ... */
  readonly inputNames?: readonly string[];
  /** One for each tensor in the result. By default `output`, or `output_0`, `output_1`, ... */
  readonly outputNames?: readonly string[];
  /** From 17, the default, to 27. Later ones have operators for gelu (20), attention and RMS norms (23). */
  readonly opset?: number;
  /** Declares i32 inputs and outputs as int64, as most tokenizers and servers expect. */
  readonly int64?: boolean;
  /** The path of a file to write the weights to, as those over 2 GiB need. Save the model in the same folder. */
  readonly externalData?: string | URL;
}

/** An input or an output of the model. */
export interface Port {
  readonly name: string;
  readonly shape: Shape;
  /** For each axis, the name of its size if that is dynamic. */
  readonly symbols: (string | undefined)[];
}

export interface Signature {
  readonly inputs: readonly Port[];
  readonly outputs: readonly Port[];
}

/** The tensors among a traced function's arguments, or in its result. */
interface Leaves {
  readonly paths: readonly string[];
  readonly shapes: readonly Shape[];
}

/** A length for each dynamic size, by its name. */
export type Sizes = ReadonlyMap<string, number>;

export function signatureOf(recording: Recording, options: ExportOptions): Signature {
  const { graph, inputPaths, outputPaths, isInLayer } = recording;
  const given = { paths: inputPaths, shapes: inputShapes(recording) };
  const returned = { paths: outputPaths, shapes: graph.outputs.map(({ shape }) => shape) };
  const inputs = portsOf('input', given, options.inputNames, []);
  const outputs = portsOf('output', returned, options.outputNames, inputs);
  const ports = [...inputs, ...outputs];
  const repeated = ports.find((port, i) => ports.findIndex(({ name }) => name === port.name) < i);
  if (repeated) refuse(`the name ${quote(repeated.name)} is given twice. Each must be different.`);

  if (options.dynamicBatch) markBatch(inputs.filter((_, i) => !isInLayer[i]));
  for (const [key, axes] of axesByPort(options.dynamicAxes ?? {}, inputs)) {
    const port =
      ports.find(({ name }) => name === key) ??
      (/^\d+$/.test(key) ? inputs[Number(key)] : undefined);
    if (!port) {
      const known = ports.map(({ name }) => quote(name)).join(', ');
      refuse(`dynamicAxes names ${quote(key)}, but the inputs and outputs are ${known}.`);
    }
    markAxes(port, axes);
  }
  return { inputs, outputs };
}

/** The lengths that the dynamic sizes had when the model was traced. */
export function tracedSizes(inputs: readonly Port[]): Sizes {
  const sizes = new Map<string, number>();
  for (const { name, shape, symbols } of inputs) {
    symbols.forEach((symbol, axis) => {
      if (symbol === undefined || !isFixed(shape[axis])) return;
      const length = sizes.get(symbol) ?? shape[axis];
      if (length !== shape[axis]) {
        refuse(
          `${quote(symbol)} is ${shape[axis]} on axis ${axis} of ${quote(name)}, but ${length} ` +
            'elsewhere. Give axes of different lengths different names.',
        );
      }
      sizes.set(symbol, length);
    });
  }
  return sizes;
}

export function shapesAt(inputs: readonly Port[], sizes: Sizes): Shape[] {
  return inputs.map(({ shape, symbols }) =>
    shape.map((length, axis) => sizes.get(symbols[axis] ?? '') ?? length),
  );
}

export function formatSizes(sizes: Sizes): string {
  return [...sizes].map(([symbol, length]) => `${symbol} = ${length}`).join(', ');
}

function refuse(reason: string): never {
  throw new OnnxError(`exportOnnx: ${reason}`);
}

function portsOf(
  kind: 'input' | 'output',
  { paths, shapes }: Leaves,
  names: readonly string[] | undefined,
  taken: readonly Port[],
): Port[] {
  const isName = (name: unknown): boolean => typeof name === 'string' && name !== '';
  if (names && (!Array.isArray(names) || names.length !== paths.length || !names.every(isName))) {
    refuse(
      `${kind}Names must list ${paths.length} non-empty name(s), one for each ${kind} tensor.`,
    );
  }
  // A field's own name reads better than its argument's position: `mask`, for `0.mask`.
  const fields = paths.map((path) => (kind === 'input' ? path.replace(/^\d+\.?/, '') : path));
  const usable = (field: string): boolean =>
    /^\D/.test(field) &&
    fields.indexOf(field) === fields.lastIndexOf(field) &&
    !taken.some(({ name }) => name === field);
  const numbered = (i: number): string => (paths.length === 1 ? kind : `${kind}_${i}`);
  return shapes.map((shape, i) => ({
    name: names?.[i] ?? (usable(fields[i]) ? fields[i] : numbered(i)),
    shape,
    symbols: shape.map(() => undefined),
  }));
}

/** An input whose first axis has another length, such as a shared mask, has no batch. */
function markBatch(inputs: readonly Port[]): void {
  const batched = inputs.filter(({ shape }) => shape.length > 0);
  if (batched.length === 0) refuse('dynamicBatch needs an input that has an axis.');
  for (const { shape, symbols } of batched) {
    if (shape[0] === batched[0].shape[0]) symbols[0] = 'batch';
  }
}

function axesByPort(
  given: NonNullable<ExportOptions['dynamicAxes']>,
  inputs: readonly Port[],
): [string, AxisNames][] {
  const entries = Object.entries(given).filter(([, axes]) => axes != null) as [string, AxisNames][];
  const isBare =
    typeof given !== 'object' ||
    entries.some(([key, axes]) => /^-?\d+$/.test(key) && typeof axes !== 'object');
  if (!isBare) return entries;
  if (inputs.length === 1) return [[inputs[0].name, given as AxisNames]];
  return refuse(
    `dynamicAxes must say which input each axis belongs to, as in { ${inputs[0]?.name}: [0, 1] }.`,
  );
}

function namedAxes(axes: AxisNames): [axis: number, symbol?: string][] {
  if (typeof axes === 'number') return [[axes]];
  if (typeof axes !== 'object') {
    refuse(`dynamicAxes has ${quote(String(axes))} where it needs axes, such as { 0: 'batch' }.`);
  }
  return Object.entries(axes).flatMap(([key, item]): [number, string?][] => {
    if (typeof item === 'string') return [[Number(key), item]];
    if (item == null) return [];
    if (typeof item === 'number' && Array.isArray(axes)) return [[item]];
    return refuse(`dynamicAxes must give axis ${key} a name, as in { 0: 'batch' }.`);
  });
}

function markAxes({ name, shape, symbols }: Port, axes: AxisNames): void {
  for (const [given, symbol] of namedAxes(axes)) {
    const axis = given < 0 ? given + shape.length : given;
    if (!Number.isInteger(axis) || axis < 0 || axis >= shape.length) {
      refuse(
        `dynamicAxes gives ${quote(name)} an axis ${given}, but its shape is [${shape.join(',')}].`,
      );
    }
    symbols[axis] = symbol || (symbols[axis] ?? `${name}_axis${axis}`);
  }
}
