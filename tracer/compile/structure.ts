import type { Primitive, Structure } from '../../runtime/stored/structure.ts';
import { stepFor } from '../outline/nodes.ts';
import type { Part } from '../outline/outline.ts';

/** A tree as a stored program describes it. Layers become plain objects. */
export function structureOf(part: Part): Structure {
  if (part.kind === 'leaf') return { kind: 'leaf', index: part.index };
  if (part.kind === 'static' && isPrimitive(part.value))
    return { kind: 'static', value: part.value };
  if (part.kind !== 'branch' || part.isOpaque) return { kind: 'opaque' };
  const { source, keys, parts } = part;
  return {
    kind: Array.isArray(source) ? 'array' : source instanceof Map ? 'map' : 'object',
    entries: keys.map((key, i) => [
      isPrimitive(key) ? key : stepFor(key, i),
      structureOf(parts[i]),
    ]),
  };
}

function isPrimitive(value: unknown): value is Primitive {
  return value === null || ['string', 'number', 'boolean', 'undefined'].includes(typeof value);
}
