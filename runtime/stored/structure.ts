export type Primitive = string | number | boolean | null | undefined;

/** A tree without its tensors, as plain data. */
export type Structure =
  | { readonly kind: 'leaf'; readonly index: number }
  | { readonly kind: 'static'; readonly value: Primitive }
  /** A function or the like among the arguments, whose effect is already in the code. */
  | { readonly kind: 'opaque' }
  | {
      readonly kind: 'array' | 'object' | 'map';
      readonly entries: readonly (readonly [key: Primitive, child: Structure])[];
    };

export interface Leaf {
  readonly value: unknown;
  readonly path: string;
}

export function rebuild(structure: Structure, leaf: (index: number) => unknown): unknown {
  if (structure.kind === 'leaf') return leaf(structure.index);
  if (structure.kind === 'static') return structure.value;
  if (structure.kind === 'opaque') return undefined;
  const entries = structure.entries.map(([key, child]) => [key, rebuild(child, leaf)] as const);
  if (structure.kind === 'array') return entries.map(([, child]) => child);
  return structure.kind === 'map' ? new Map(entries) : Object.fromEntries(entries);
}

/** Puts what `value` has at each leaf into `leaves`, and throws if it has any other structure. */
export function match(structure: Structure, value: unknown, path: string, leaves: Leaf[]): void {
  if (structure.kind === 'opaque') return;
  if (structure.kind === 'leaf') {
    const first = (leaves[structure.index] ??= { value, path });
    if (first.value === value) return;
    throw new TypeError(`${path} must be the same tensor as ${first.path}, as it was when traced.`);
  }
  if (structure.kind === 'static') {
    if (value === undefined || Object.is(value, structure.value)) return;
    throw new TypeError(`${path} was fixed as ${structure.value} when the program was compiled.`);
  }
  const keys = structure.entries.map(([key]) => key);
  if (typeof value !== 'object' || value === null) {
    throw new TypeError(`${path} must hold ${keys.join(', ')}.`);
  }
  const given = value instanceof Map ? value : new Map(Object.entries(value));
  const names = new Set(keys.map(String));
  for (const [key, child] of given) {
    if (child === undefined || names.has(String(key))) continue;
    throw new TypeError(
      `${path} has an extra entry, ${key}; the program takes ${keys.join(', ')}.`,
    );
  }
  for (const [key, child] of structure.entries) {
    const step = structure.kind === 'array' ? `[${key}]` : `.${key}`;
    match(child, given.get(value instanceof Map ? key : String(key)), path + step, leaves);
  }
}
