import type { Instruction, Literal, RegisterType } from '../../kernel/ir.ts';

const leastNormal = 2 ** -126;

const operators: Partial<Record<Instruction, string>> = {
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
};

const builtins: Partial<Record<Instruction, string>> = {
  min: 'min',
  max: 'max',
  abs: 'abs',
  sqrt: 'sqrt',
  floor: 'floor',
  ceil: 'ceil',
  trunc: 'trunc',
  nearest: 'round',
  exp: 'exp',
  log: 'log',
  shuffleXor: 'subgroupShuffleXor',
};

export function typeName({ scalar, lanes }: RegisterType): string {
  return lanes === 1 ? scalar : `vec${lanes}<${scalar}>`;
}

/**
 * Whether a driver may see it. WGSL cannot write infinities and NaN, may lose subnormals, and lets
 * drivers take a product with zero, or a quotient by it, for whatever they like.
 */
export function isConstant({ scalar, value }: Literal): boolean {
  if (scalar !== 'f32') return true;
  const size = Math.abs(Math.fround(value));
  return size >= leastNormal && size < Infinity;
}

export function spellLiteral(literal: Literal): string {
  const text = spellNumber(literal);
  return literal.lanes === 1 ? text : `${typeName(literal)}(${text})`;
}

/** `operand` is the type of the first of `args`. */
export function spellInstruction(
  instruction: Instruction,
  args: readonly string[],
  operand: RegisterType,
  result: RegisterType,
): string {
  const [x, y, z] = args;
  if (operators[instruction]) return `${x} ${operators[instruction]} ${y}`;
  if (builtins[instruction]) return `${builtins[instruction]}(${args.join(', ')})`;
  switch (instruction) {
    case 'multiplyAdd':
      return `${x} * ${y} + ${z}`;
    case 'neg':
      return `-(${x})`;
    case 'xor':
      return `${x} ${operand.scalar === 'bool' ? '!=' : '^'} ${y}`;
    case 'not':
      return `${operand.scalar === 'bool' ? '!' : '~'}${x}`;
    case 'shiftLeft':
    case 'shiftRight': {
      const count = result.lanes === 1 ? y : `vec${result.lanes}<u32>(${y})`;
      return `${x} ${instruction === 'shiftLeft' ? '<<' : '>>'} ${count}`;
    }
    case 'select':
      return `select(${z}, ${y}, ${x})`;
    case 'bitcast':
      return `bitcast<${typeName(result)}>(${x})`;
    case 'convert':
    case 'splat':
    case 'pack':
      return `${typeName(result)}(${args.join(', ')})`;
    case 'shuffle': {
      const lanes = args
        .slice(2)
        .map((pick) => `${parseInt(pick) < 4 ? x : y}[${parseInt(pick) % 4}]`);
      return `${typeName(result)}(${lanes.join(', ')})`;
    }
    case 'extract':
      return `${x}[${y}]`;
    default:
      throw new Error(`WGSL has no '${instruction}' instruction.`);
  }
}

function spellNumber({ scalar, value }: Literal): string {
  switch (scalar) {
    case 'bool':
      return value ? 'true' : 'false';
    case 'u32':
      return `${value >>> 0}u`;
    case 'i32':
      // The minus sign is an operator, and 2147483648i does not exist.
      return (value | 0) === -(2 ** 31) ? 'i32(-2147483648)' : `${value | 0}i`;
    case 'f32':
      return `${decimal(Math.fround(value))}f`;
    case 'f64':
      throw new Error('WGSL has no f64.');
  }
}

/** Nine digits name any f32, but near the largest they would round up, out of range. */
function decimal(value: number): number {
  return Math.abs(value) > 3e38 ? value : Number(value.toPrecision(9));
}
