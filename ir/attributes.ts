import { dtypes } from './dtypes.ts';
import { elementwise, type ElementwiseOp } from './elementwise.ts';
import type { Attrs, Op } from './ops.ts';
import { isSize, isStandIn, type Size } from './sizes/polynomial.ts';

/** What an attribute's type says, in a form that can be checked while running. */
export interface AttributeKind {
  readonly description: string;
  /** Whether its numbers may depend on named axes. */
  readonly holdsSizes?: boolean;
  accepts(value: unknown): boolean;
}

function kind(description: string, accepts: (value: unknown) => boolean): AttributeKind {
  return { description, accepts };
}

function listOf(description: string, item: AttributeKind): AttributeKind {
  const accepts = (value: unknown): boolean => Array.isArray(value) && value.every(item.accepts);
  return { ...item, description, accepts };
}

function oneOf(...words: readonly string[]): AttributeKind {
  return kind(`one of ${words.join(', ')}`, (value) => words.includes(value as string));
}

function optional(present: AttributeKind): AttributeKind {
  return { ...present, accepts: (value) => value === undefined || present.accepts(value) };
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function isParameter(value: unknown): boolean {
  if (Array.isArray(value)) return value.every(isParameter);
  return ['number', 'boolean', 'string'].includes(typeof value) || isStandIn(value);
}

const number = kind('a number', (value) => typeof value === 'number');
const numbers = listOf('a list of numbers', number);
const boolean = kind('true or false', (value) => typeof value === 'boolean');
const integer = kind('an integer', Number.isInteger);
const integers = listOf('a list of integers', integer);
const string = kind('a string', (value) => typeof value === 'string');
const size = { ...kind('an integer', isSize), holdsSizes: true };
const sizes = listOf('a list of integers', size);
const pairs = listOf('a list of pairs of integers', {
  ...size,
  accepts: (value) => sizes.accepts(value) && (value as Size[]).length === 2,
});
const dtype = oneOf(...dtypes);
const params = kind(
  'a record of numbers, booleans, strings and lists',
  (value) => isRecord(value) && Object.values(value).every(isParameter),
);

const sliding = { axes: integers, stride: sizes, dilation: integers };
const conv = { stride: sizes, pad: pairs, dilation: integers, groups: size };

const attention = {
  scale: number,
  causal: boolean,
  window: optional(integer),
  fills: numbers,
  zeroesEmpty: boolean,
  parts: optional(size),
};

type Schema<K extends Op> = Readonly<Record<keyof Attrs[K], AttributeKind>>;

const schemas: { readonly [K in Op]: Schema<K> } = {
  ...(Object.fromEntries(Object.keys(elementwise).map((op) => [op, {}])) as {
    [K in ElementwiseOp]: Schema<K>;
  }),
  constant: { data: kind('a list of numbers', ArrayBuffer.isView), dtype, shape: sizes },
  full: { value: number, dtype, shape: sizes },
  iota: { axis: integer, shape: sizes },
  size: { value: size },
  cast: { dtype },
  select: {},
  reshape: { shape: sizes },
  transpose: { perm: integers },
  broadcast: { axes: integers, shape: sizes },
  slice: { start: sizes, step: sizes, shape: sizes },
  pad: { pad: pairs, value: number },
  concat: { axis: integer },
  windows: { ...sliding, window: sizes },
  fold: { ...sliding, size: sizes },
  reduce: { kind: oneOf('sum', 'prod', 'max', 'min'), axes: integers },
  argReduce: { kind: oneOf('max', 'min'), axes: integers },
  cumSum: { axis: integer },
  argSort: { axis: integer },
  gather: { axis: integer, batch: integer },
  scatterAdd: { axis: integer, batch: integer },
  scatter: { axis: integer, batch: integer, appends: optional(boolean) },
  attention,
  attentionGrad: attention,
  dequantise: { bits: integer },
  check: { fault: string, name: optional(string) },
  blank: { dtype, shape: sizes },
  matmul: {},
  conv,
  convTranspose: { ...conv, size: sizes },
  convWeightGrad: { ...conv, size: sizes },
  maxPool: { ...sliding, window: sizes, pad: pairs },
  stopGradient: {},
  barrier: {},
  composite: { name: string, params },
  remat: {},
  customVjp: { results: integer },
  scan: {
    length: size,
    consts: integer,
    carries: integer,
    reverse: boolean,
    stops: optional(boolean),
  },
  cond: {},
  materialise: { keep: boolean },
  contract: { batch: integer, depth: integer, margins: optional(pairs) },
  mix: { axes: integers, matrices: listOf('a list of matrices', listOf('a matrix', numbers)) },
  adjoin: { unit: integer },
  separate: { unit: integer, shapes: listOf('a list of shapes', integers) },
  setRow: {},
  mergeRuns: { run: optional(integer) },
  loop: { count: size, consts: integer, stops: optional(boolean) },
  fused: { tied: pairs, lengths: optional(listOf('a list of names', string)) },
};

/** An op's attributes, in the order that they print in. */
export function attributesOf(op: Op): Readonly<Record<string, AttributeKind>> {
  return schemas[op];
}

/** Says what is wrong with the first attribute that is missing or of the wrong kind. */
export function attributeFault(op: Op, attrs: object): string | undefined {
  for (const [name, { accepts, description }] of Object.entries(attributesOf(op))) {
    const value = (attrs as Record<string, unknown>)[name];
    if (!accepts(value)) return `${op} needs the attribute ${name}, ${description}.`;
  }
  return undefined;
}
