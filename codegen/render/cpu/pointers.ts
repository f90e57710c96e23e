import type { Address, Memory, Operand, Register, Statement } from '../../kernel/ir.ts';
import { flatten, resultOf } from '../../kernel/walk.ts';

export type Loop = Extract<Statement, { kind: 'loop' }>;

/** `constant` plus each register times its factor, in wrapping i32 arithmetic. */
interface Sum {
  readonly constant: number;
  readonly terms: ReadonlyMap<Register, number>;
}

/** An address that moves by the same distance in every iteration of a loop. */
export interface Pointer {
  readonly key: string;
  readonly memory: Memory;
  /** The index, in terms of the counter and of registers from outside the loop. */
  readonly index: Sum;
  /** Elements that it moves in one iteration. */
  readonly advance: number;
}

/** The same for all addresses that differ only by a constant offset. */
export function pointerKey({ memory, index }: Address): string {
  return `${memory.id}_${index.kind === 'register' ? index.id : 'fixed'}`;
}

/**
 * The addresses of an innermost loop that can be stepped instead of computed. V8 never does this
 * itself, and a C compiler cannot where integers wrap.
 */
export function steppedPointers(loop: Loop): Pointer[] {
  const statements = flatten(loop.body);
  if (statements.some(({ kind }) => kind === 'loop')) return [];

  // Registers that change within the loop: as a sum where they are one, and otherwise undefined.
  const changing = new Map<Register, Sum | undefined>();
  const sumOf = (operand: Operand): Sum | undefined => {
    if (operand.kind === 'literal') return { constant: operand.value, terms: new Map() };
    if (changing.has(operand)) return changing.get(operand);
    return { constant: 0, terms: new Map([[operand, 1]]) };
  };
  for (const statement of statements) {
    if (statement.kind === 'assign') changing.set(statement.variable, undefined);
  }

  const pointers = new Map<string, Pointer>();
  for (const statement of statements) {
    const result = resultOf(statement);
    if (result) changing.set(result, linearResult(statement, sumOf));
    if (statement.kind !== 'load' && statement.kind !== 'store') continue;
    const { address } = statement;
    const index = address.index.lanes === 1 ? sumOf(address.index) : undefined;
    const factor = index?.terms.get(loop.counter);
    if (!index || !factor) continue;
    const key = pointerKey(address);
    pointers.set(key, { key, memory: address.memory, index, advance: factor * loop.step });
  }
  return [...pointers.values()];
}

function linearResult(
  statement: Statement,
  sumOf: (operand: Operand) => Sum | undefined,
): Sum | undefined {
  if (statement.kind !== 'compute') return undefined;
  const { result, instruction, args } = statement;
  if (result.scalar !== 'i32' || result.lanes !== 1 || args.length !== 2) return undefined;
  const [x, y] = args.map(sumOf);
  if (!x || !y) return undefined;
  if (instruction === 'add') return addScaled(x, y, 1);
  if (instruction === 'sub') return addScaled(x, y, -1);
  if (instruction === 'mul' && y.terms.size === 0) return addScaled(zero, x, y.constant);
  if (instruction === 'mul' && x.terms.size === 0) return addScaled(zero, y, x.constant);
  if (instruction === 'shiftLeft' && y.terms.size === 0) return addScaled(zero, x, 1 << y.constant);
  return undefined;
}

const zero: Sum = { constant: 0, terms: new Map() };

function addScaled(x: Sum, y: Sum, scale: number): Sum {
  const terms = new Map(x.terms);
  for (const [register, factor] of y.terms) {
    terms.set(register, ((terms.get(register) ?? 0) + Math.imul(factor, scale)) | 0);
  }
  return { constant: (x.constant + Math.imul(y.constant, scale)) | 0, terms };
}
