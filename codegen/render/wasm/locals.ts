import type { Literal, Operand, Register, RegisterType } from '../../kernel/ir.ts';
import { Code, encodeModule, type Import, type ValueType } from './encoder.ts';

export function valueType({ scalar, lanes }: RegisterType): ValueType {
  if (lanes > 1) return 'v128';
  return scalar === 'f32' || scalar === 'f64' ? scalar : 'i32';
}

/** The function being written: its code, and the locals that hold registers and constants. */
export class Locals {
  readonly code = new Code();
  private readonly parameters: number;
  private readonly locals: ValueType[] = [];
  private readonly spare: Record<ValueType, number[]> = { i32: [], f32: [], f64: [], v128: [] };
  private readonly homes = new Map<Register, number>();
  /** The local of each vector constant, by the word that it repeats. */
  private readonly constants = new Map<number, number>();
  private readonly imports: Import[] = [];

  /**
   * V8 may rebuild a `v128.const` from integers wherever it is used. One read from a mutable global
   * on entry stays in a register, or is a single load from the stack.
   */
  constructor(parameters: number, literals: readonly Literal[]) {
    this.parameters = parameters;
    const vectors = literals.filter(({ lanes, scalar }) => lanes > 1 && scalar !== 'f64');
    for (const word of new Set(vectors.map(laneBits))) {
      if (word === 0) continue;
      const local = this.acquire('v128');
      this.code.op('global.get', this.constants.size).op('local.set', local);
      this.constants.set(word, local);
    }
  }

  /** Engines pay for every local at every loop and branch, so released ones are used again. */
  acquire(type: ValueType): number {
    return this.spare[type].pop() ?? this.parameters + this.locals.push(type) - 1;
  }

  release(local: number): void {
    this.spare[this.locals[local - this.parameters]].push(local);
  }

  /** Pops the stack into a new register. */
  define(register: Register, type = valueType(register)): void {
    this.homes.set(register, this.acquire(type));
    this.code.op('local.set', this.home(register));
  }

  home(register: Register): number {
    return this.homes.get(register)!;
  }

  push(...operands: readonly Operand[]): Code {
    for (const operand of operands) {
      if (operand.kind === 'register') this.code.op('local.get', this.home(operand));
      else this.pushLiteral(operand);
    }
    return this.code;
  }

  call(module: string, name: string, arity: number): Code {
    const known = this.imports.findIndex((entry) => entry.name === name);
    return this.code.op('call', known < 0 ? this.imports.push({ module, name, arity }) - 1 : known);
  }

  encode(): Uint8Array {
    const { imports, parameters, locals, code } = this;
    return encodeModule({ imports, globals: [...this.constants.keys()], parameters, locals, code });
  }

  private pushLiteral(literal: Literal): Code {
    const type = valueType(literal);
    if (type !== 'v128') return this.code[type](literal.value);
    if (literal.scalar === 'f64') return this.code.f64(literal.value).op('f64x2.splat');
    const word = laneBits(literal);
    const local = this.constants.get(word);
    return local === undefined ? this.code.v128(word) : this.code.op('local.get', local);
  }
}

export function laneBits({ scalar, value }: Literal): number {
  if (scalar === 'f32') return new Int32Array(Float32Array.of(value).buffer)[0];
  return scalar === 'bool' ? -value | 0 : value | 0;
}
