import type { VectorSet } from '../../../ir/target-spec.ts';
import type { Operand, RegisterType, Statement, Literal } from '../../kernel/ir.ts';
import { spell, splat, typeName, vector } from './spelling.ts';

type Compute = Extract<Statement, { kind: 'compute' }>;

export interface Dialect {
  readonly set: VectorSet;
  /** Whether vectors have half the lanes, so that those of 32-bit elements fill half a register. */
  readonly isHalved: boolean;
}

const operators = {
  add: '+',
  sub: '-',
  mul: '*',
  div: '/',
  rem: '%',
  eq: '==',
  ne: '!=',
  lt: '<',
  le: '<=',
  and: '&',
  or: '|',
  xor: '^',
};

/** On x86, the immediate gives the rounding mode and silences the inexact exception. */
const unaryFunctions = {
  sqrt: { c: 'sqrt', avx512: 'vsqrtps', avx2: 'vsqrtps', neon: 'fsqrt' },
  nearest: { c: 'rint', avx512: 'vrndscaleps $8,', avx2: 'vroundps $8,', neon: 'frintn' },
  floor: { c: 'floor', avx512: 'vrndscaleps $9,', avx2: 'vroundps $9,', neon: 'frintm' },
  ceil: { c: 'ceil', avx512: 'vrndscaleps $10,', avx2: 'vroundps $10,', neon: 'frintp' },
  trunc: { c: 'trunc', avx512: 'vrndscaleps $11,', avx2: 'vroundps $11,', neon: 'frintz' },
};

/** The expression for a statement's result. */
export function compute(
  { instruction, args, result }: Compute,
  { set, isHalved }: Dialect,
): string {
  const [x, y, z] = args.map(spell);
  const isVector = result.lanes > 1;
  const type = typeName(result);
  const isDouble = args.at(instruction === 'select' ? 1 : 0)!.scalar === 'f64';
  // NEON's instructions name their lanes, where those of x86 follow from the registers.
  const dialect = isHalved && set === 'neon' ? 'portable' : set;
  const words = `${isDouble ? 'i64' : 'i32'}x${result.lanes}`;
  switch (instruction) {
    case 'add':
    case 'sub':
    case 'mul':
    case 'div':
    case 'rem':
    case 'and':
    case 'or':
    case 'xor':
      return `${x} ${operators[instruction]} ${y}`;
    case 'eq':
    case 'ne':
    case 'lt':
    case 'le': {
      const holds = `${x} ${operators[instruction]} ${y}`;
      return isVector && isDouble ? `__builtin_convertvector(${holds}, ${type})` : holds;
    }
    case 'multiplyAdd':
      if (isVector && (isDouble || !isHalved))
        return `${isDouble ? 'DOUBLE_' : ''}MULTIPLY_ADD(${x}, ${y}, ${z})`;
      if (isVector && set !== 'portable')
        return vector(result, (lane) =>
          call('fma', result, ...[x, y, z].map((each) => `${each}[${lane}]`)),
        );
      return set === 'portable' ? `${x} * ${y} + ${z}` : call('fma', result, x, y, z);
    case 'min':
    case 'max':
      return extreme(instruction, result, x, y, dialect);
    case 'neg':
      return `-${x}`;
    case 'abs':
      return isVector
        ? `(${type})((${words})${x} & 0x7fffffff${isDouble ? 'ffffffffLL' : ''})`
        : call('fabs', result, x);
    case 'sqrt':
    case 'floor':
    case 'ceil':
    case 'trunc':
    case 'nearest': {
      const names = unaryFunctions[instruction];
      if (!isVector) return call(names.c, result, x);
      if (dialect !== 'portable')
        return `UNARY("${isDouble ? names[dialect].replace('ps', 'pd') : names[dialect]}", ${x})`;
      return vector(result, (lane) => call(names.c, result, `${x}[${lane}]`));
    }
    case 'not':
      return result.scalar === 'bool' && !isVector ? `!${x}` : `~${x}`;
    case 'shiftLeft':
      return `${x} << (i32)${y}`;
    case 'shiftRight':
      return `${x} >> (i32)${y}`;
    case 'select':
      if (!isVector) return `${x} ? ${y} : ${z}`;
      if (set === 'avx2' && !isHalved) return `BLEND(${x}, ${y}, ${z})`;
      return `SELECT(${words}, ${isDouble ? `__builtin_convertvector(${x}, ${words})` : x}, ${y}, ${z})`;
    case 'convert':
      return isVector ? `__builtin_convertvector(${x}, ${type})` : `(${type})${x}`;
    case 'bitcast':
      if (isVector) return `(${type})${x}`;
      return `((union { ${typeName(args[0])} from; ${type} to; }){${x}}).to`;
    case 'splat':
      return splat(result, asLane(args[0]));
    case 'pack':
      return vector(result, (lane) => asLane(args[lane]));
    case 'dotPairs':
      return `${result.scalar === 'f32' ? 'DOT_BF16' : 'DOT_PAIRS'}(${x}, ${y}, ${z})`;
    case 'dotBytes':
      return `DOT_BYTES(${x}, ${y}, ${z})`;
    case 'shiftPairs':
      return `(${type})((pairs)${x} >> ${(args[1] as Literal).value})`;
    case 'shuffle':
      return `SHUFFLE_BY(${words}, ${args.map(spell).join(', ')})`;
    case 'extract':
      return result.scalar === 'bool' ? `${x}[${y}] & 1` : `${x}[${y}]`;
    default:
      return call(instruction, result, ...args.map(spell));
  }
}

function call(name: string, { scalar }: RegisterType, ...args: string[]): string {
  return `__builtin_${name}${scalar === 'f32' ? 'f' : ''}(${args.join(', ')})`;
}

function asLane(operand: Operand): string {
  return operand.scalar === 'bool' ? `-${spell(operand)}` : spell(operand);
}

function extreme(
  which: 'min' | 'max',
  { scalar, lanes }: RegisterType,
  x: string,
  y: string,
  dialect: VectorSet,
): string {
  const prefersX = `${x} ${which === 'min' ? '<' : '>'} ${y}`;
  if (lanes === 1) return `${prefersX} ? ${x} : ${y}`;
  if (dialect === 'portable')
    return `SELECT(${scalar === 'f64' ? 'i64' : 'i32'}x${lanes}, ${prefersX}, ${x}, ${y})`;
  const kind = scalar === 'i32' ? 's' : scalar === 'u32' ? 'u' : 'f';
  const x86 = kind === 'f' ? `v${which}p${scalar === 'f64' ? 'd' : 's'}` : `vp${which}${kind}d`;
  return `BINARY("${dialect === 'neon' ? kind + which : x86}", ${x}, ${y})`;
}
