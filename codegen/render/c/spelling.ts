import type { Literal, Operand, RegisterType } from '../../kernel/ir.ts';

/** A bool is 0 or 1 on its own, and all zeros or all ones in a vector. */
export function typeName({ scalar, lanes }: RegisterType): string {
  const lane = scalar === 'bool' ? 'i32' : scalar;
  return lanes > 1 ? `${lane}x${lanes}` : lane;
}

export function spell(operand: Operand): string {
  if (operand.kind === 'register') return `r${operand.id}`;
  const value = spellLane(operand);
  if (operand.lanes === 1) return value;
  return splat(operand, operand.scalar === 'bool' ? `-${value}` : value);
}

/** Subtracting zero changes no value, not even -0, so compilers reduce it to a broadcast. */
export function splat(type: RegisterType, lane: string): string {
  return `(${lane} - (${typeName(type)}){0})`;
}

/** Lanes from `count` on are zero. */
export function vector(
  type: RegisterType,
  lane: (at: number) => string,
  count = type.lanes,
): string {
  return `((${typeName(type)}){${Array.from({ length: count }, (_, at) => lane(at)).join(', ')}})`;
}

function spellLane({ scalar, value }: Literal): string {
  if (scalar === 'u32') return `${value >>> 0}u`;
  if (scalar === 'f32') return spellFloat(Math.fround(value), 'f');
  if (scalar === 'f64') return spellFloat(value, '');
  const integer = value | 0;
  return integer < 0 ? `((i32)${integer})` : `${integer}`;
}

function spellFloat(value: number, suffix: string): string {
  if (Number.isNaN(value)) return `__builtin_nan${suffix}("")`;
  if (value < 0 || Object.is(value, -0)) return `(-${spellFloat(-value, suffix)})`;
  if (value === Infinity) return `__builtin_inf${suffix}()`;
  const digits = String(value);
  return `${digits}${/[.e]/.test(digits) ? '' : '.0'}${suffix}`;
}
