import type { CpuTarget } from '../../../ir/target.ts';
import type { Literal, Operand, RegisterType, Statement } from '../../kernel/ir.ts';
import type { Code } from './encoder.ts';
import { laneBits, valueType, type Locals } from './locals.ts';

type Compute = Extract<Statement, { kind: 'compute' }>;

/** Leaves the statement's result on the stack. */
export function compute(locals: Locals, statement: Compute, target: CpuTarget): Code {
  const { instruction, args, result } = statement;
  const [x, y, z] = args;
  const shape = shapeOf(x);
  const isVector = result.lanes > 1;
  const isRelaxed = isVector && target.features.includes('relaxed-simd');
  switch (instruction) {
    case 'add':
    case 'sub':
    case 'mul':
    case 'neg':
    case 'abs':
    case 'sqrt':
    case 'floor':
    case 'ceil':
    case 'trunc':
    case 'nearest':
      return locals.push(...args).op(`${shape}.${instruction}`);
    case 'div':
    case 'rem':
      return locals.push(x, y).op(`${shape}.${instruction}${signOf(x)}`);
    case 'eq':
    case 'ne':
    case 'lt':
    case 'le':
      locals
        .push(x, y)
        .op(`${shape}.${instruction}${instruction.startsWith('l') ? signOf(x) : ''}`);
      return shape === 'f64x2' ? shuffleWords(locals.code.v128(0), [0, 2, 0, 2]) : locals.code;
    case 'multiplyAdd':
      if (isRelaxed) return locals.push(x, y, z).op(`${shape}.relaxed_madd`);
      return locals.push(z, x, y).op(`${shape}.mul`).op(`${shape}.add`);
    case 'min':
    case 'max':
      return extreme(locals, instruction, x, y);
    case 'and':
    case 'or':
    case 'xor':
      return locals.push(x, y).op(`${valueType(x)}.${instruction}`);
    case 'not':
      if (isVector) return locals.push(x).op('v128.not');
      return x.scalar === 'bool'
        ? locals.push(x).op('i32.eqz')
        : locals.push(x).i32(-1).op('i32.xor');
    case 'shiftLeft':
      return locals.push(x, y).op(`${shape}.shl`);
    case 'shiftRight':
      return locals.push(x, y).op(`${shape}.shr${signOf(x)}`);
    case 'select':
      if (!isVector) return selectLane(locals, x, y, z);
      if (y.scalar === 'f64')
        return shuffleWords(locals.push(y, z, x, x), [0, 0, 1, 1]).op('v128.bitselect');
      if (isZero(z)) return locals.push(y, x).op('v128.and');
      if (isZero(y)) return locals.push(z, x).op('v128.andnot');
      return locals.push(y, z, x).op(isRelaxed ? 'i32x4.relaxed_laneselect' : 'v128.bitselect');
    case 'convert':
      return convert(locals.push(x), x, result, isRelaxed);
    case 'bitcast':
      if (valueType(x) === valueType(result)) return locals.push(x);
      return locals.push(x).op(`${shapeOf(result)}.reinterpret_${shape}`);
    case 'splat':
    case 'pack':
      pushLane(locals, x).op(`${shapeOf(result)}.splat`);
      for (let lane = 1; lane < args.length; lane++) {
        pushLane(locals, args[lane]).op(`${shapeOf(result)}.replace_lane`, lane);
      }
      return locals.code;
    case 'dotPairs':
      return locals.push(x, y, z).op('i32x4.dot_i16x8_s').op('i32x4.add');
    case 'shiftPairs':
      return locals.push(x, y).op('i16x8.shr_s');
    case 'shuffle': {
      const picks = args.slice(2).map((pick) => (pick as Literal).value);
      if (shape === 'f64x2')
        return shuffleWords(
          locals.push(x, y),
          picks.flatMap((pick) => [2 * pick, 2 * pick + 1]),
        );
      const words = picks.map((pick) => (pick < x.lanes ? pick : pick - x.lanes + 4));
      return shuffleWords(locals.push(x, y), [...words, ...words].slice(0, 4));
    }
    case 'extract':
      locals.push(x).op(`${shape}.extract_lane`, (y as Literal).value);
      return x.scalar === 'bool' ? locals.code.i32(1).op('i32.and') : locals.code;
    case 'pow':
      return power(locals, x, y);
    default:
      locals.push(...args);
      return locals.call(instruction === 'fmod' ? 'env' : 'Math', instruction, args.length);
  }
}

function isFloat({ scalar }: RegisterType): boolean {
  return scalar === 'f32' || scalar === 'f64';
}

function shuffleWords(code: Code, words: readonly number[]): Code {
  return code.op(
    'i8x16.shuffle',
    ...words.flatMap((word) => [0, 1, 2, 3].map((byte) => 4 * word + byte)),
  );
}

/** Beside f64, a vector of another type uses its first two lanes. */
function shapeOf({ scalar, lanes }: RegisterType): string {
  const lane = valueType({ scalar, lanes: 1 });
  return lanes > 1 ? `${lane}x${scalar === 'f64' ? 2 : 4}` : lane;
}

function signOf(type: RegisterType): string {
  return isFloat(type) ? '' : type.scalar === 'i32' ? '_s' : '_u';
}

function isZero(operand: Operand): boolean {
  return operand.kind === 'literal' && laneBits(operand) === 0;
}

/** A bool is 1 on its own, and all ones in a vector. */
function pushLane(locals: Locals, lane: Operand): Code {
  if (lane.scalar !== 'bool') return locals.push(lane);
  locals.code.i32(0);
  return locals.push(lane).op('i32.sub');
}

/** V8 selects integers with a conditional move, but floats with a branch. */
function selectLane(locals: Locals, condition: Operand, ifTrue: Operand, ifFalse: Operand): Code {
  if (ifTrue.scalar !== 'f32') return locals.push(ifTrue, ifFalse, condition).op('select');
  for (const value of [ifTrue, ifFalse]) locals.push(value).op('i32.reinterpret_f32');
  return locals.push(condition).op('select').op('f32.reinterpret_i32');
}

function extreme(locals: Locals, which: 'min' | 'max', x: Operand, y: Operand): Code {
  if (x.lanes > 1) {
    return locals
      .push(x, y)
      .op(isFloat(x) ? `${shapeOf(x)}.p${which}` : `i32x4.${which}${signOf(x)}`);
  }
  if (!isFloat(x)) {
    const comparison = `i32.${which === 'min' ? 'lt' : 'gt'}${signOf(x)}`;
    return locals.push(x, y, x, y).op(comparison).op('select');
  }
  // The scalar instructions compile to branches, which real data mispredicts.
  const shape = x.scalar === 'f32' ? 'f32x4' : 'f64x2';
  locals.push(x).op(`${shape}.splat`);
  locals.push(y).op(`${shape}.splat`);
  return locals.code.op(`${shape}.p${which}`).op(`${shape}.extract_lane`, 0);
}

function convert(code: Code, from: RegisterType, to: RegisterType, isRelaxed: boolean): Code {
  const [source, result] = [from, to].map(shapeOf);
  if (source === result) return code;
  if (result === 'f64x2')
    return code.op(
      isFloat(from) ? 'f64x2.promote_low_f32x4' : `f64x2.convert_low_i32x4${signOf(from)}`,
    );
  if (source === 'f64x2')
    return code.op(
      isFloat(to) ? 'f32x4.demote_f64x2_zero' : `i32x4.trunc_sat_f64x2${signOf(to)}_zero`,
    );
  if (!isFloat(from)) return code.op(`${result}.convert_${source}${signOf(from)}`);
  if (isFloat(to)) return code.op(to.scalar === 'f64' ? 'f64.promote_f32' : 'f32.demote_f64');
  if (isRelaxed && to.scalar === 'i32') return code.op('i32x4.relaxed_trunc_f32x4_s');
  return code.op(`${result}.trunc_sat_${source}${signOf(to)}`);
}

/** C gives 1 for 1 to any power and for -1 to an infinite one, where JavaScript gives NaN. */
function power(locals: Locals, base: Operand, exponent: Operand): Code {
  locals.code.f64(1);
  locals.push(base, exponent);
  locals.call('Math', 'pow', 2);
  locals.push(base).f64(-1).op('f64.eq');
  locals.push(exponent).op('f64.abs').f64(Infinity).op('f64.eq').op('i32.and');
  return locals.push(base).f64(1).op('f64.eq').op('i32.or').op('select');
}
