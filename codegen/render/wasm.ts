import type { CpuTarget } from '../../ir/target.ts';
import type { Block, Kernel, Memory, Operand, Register, Statement } from '../kernel/ir.ts';
import { steppedPointers, type Loop } from './cpu/pointers.ts';
import { scratchOffset } from './cpu/scratch.ts';
import { findTransposes } from './cpu/transposes.ts';
import { flatten, operandsOf, resultOf } from '../kernel/walk.ts';
import { Accesses } from './wasm/access.ts';
import { compute } from './wasm/compute.ts';
import { noResult } from './wasm/encoder.ts';
import { Locals } from './wasm/locals.ts';

/** Of `run`. `table` is the address of the arguments' addresses; tasks go from `begin` to `end`. */
const parameters = { table: 0, scratch: 1, begin: 2, end: 3 };

/** A module that imports its memory and exports `run(table, scratch, begin, end)`. */
export function renderWasm(kernel: Kernel, target: CpuTarget): Uint8Array {
  return new WasmRenderer(kernel, target).render();
}

class WasmRenderer {
  private readonly kernel: Kernel;
  private readonly target: CpuTarget;
  private readonly locals: Locals;
  private readonly accesses: Accesses;
  /** Positions count statements in the order that they are written. */
  private position = 0;
  private readonly lastUse = new Map<Operand, number>();
  private readonly usedUnsplatted = new Set<Operand>();
  /** One-lane loads that are only ever splatted, and so are loaded as vectors. */
  private readonly splatted = new Set<Operand>();

  constructor(kernel: Kernel, target: CpuTarget) {
    this.kernel = kernel;
    this.target = target;
    flatten([...kernel.setup, ...kernel.body]).forEach((statement, position) => {
      for (const operand of operandsOf(statement)) {
        this.lastUse.set(operand, position);
        if (!isSplat(statement)) this.usedUnsplatted.add(operand);
      }
    });
    const literals = [...this.lastUse.keys()].filter((operand) => operand.kind === 'literal');
    this.locals = new Locals(Object.keys(parameters).length, literals);
    const bases = kernel.memories.map((memory) => this.base(memory));
    this.accesses = new Accesses(this.locals, bases);
  }

  render(): Uint8Array {
    const { kernel, locals } = this;
    // An empty range does nothing at all, and the runtime passes one to warm a kernel up.
    locals.code.op('local.get', parameters.begin).op('local.get', parameters.end).op('i32.lt_s');
    locals.code.op('if', noResult);
    this.statements(kernel.setup);
    locals.code.op('local.get', parameters.begin);
    locals.define(kernel.task);
    locals.code.op('loop', noResult);
    this.block(kernel.body);
    this.count(kernel.task, 1);
    locals.code.op('local.get', parameters.end).op('i32.lt_s').op('br_if', 0).op('end').op('end');
    return locals.encode();
  }

  private base(memory: Memory): number {
    const { code } = this.locals;
    if (memory.space === 'argument') {
      code.op('local.get', parameters.table).access('i32.load', 4 * memory.id);
    } else {
      code
        .op('local.get', parameters.scratch)
        .i32(scratchOffset(this.kernel, memory))
        .op('i32.add');
    }
    const local = this.locals.acquire('i32');
    code.op('local.set', local);
    return local;
  }

  private block(block: Block): void {
    for (const register of this.statements(block)) this.locals.release(this.locals.home(register));
  }

  /** Returns the registers defined here that later code still uses. */
  private statements(block: Block): Set<Register> {
    const live = new Set<Register>();
    const transposes = findTransposes(block);
    for (const statement of block) {
      this.position++;
      const transpose = transposes.get(statement);
      if (transpose) this.accesses.transpose(transpose);
      if (!transposes.has(statement)) this.statement(statement);
      const result = resultOf(statement);
      if (result) live.add(result);
      const hasBlocks = statement.kind === 'loop' || statement.kind === 'if';
      for (const operand of hasBlocks ? live : operandsOf(statement)) {
        if (operand.kind === 'literal' || this.lastUse.get(operand)! >= this.position) continue;
        if (live.delete(operand)) this.locals.release(this.locals.home(operand));
      }
    }
    return live;
  }

  private statement(statement: Statement): void {
    const { locals } = this;
    switch (statement.kind) {
      case 'compute':
        if (this.splatted.has(statement.args[0])) locals.push(statement.args[0]);
        else compute(locals, statement, this.target);
        return locals.define(statement.result);
      case 'load': {
        const { result, address } = statement;
        if (result.lanes > 1 || this.usedUnsplatted.has(result)) {
          this.accesses.load(address, result.lanes);
          return locals.define(result);
        }
        this.splatted.add(result);
        this.accesses.loadSplat(address);
        return locals.define(result, 'v128');
      }
      case 'store':
        return this.accesses.store(statement.address, statement.value);
      case 'prefetch':
        return;
      case 'variable':
        locals.push(statement.value);
        return locals.define(statement.result);
      case 'assign':
        locals.push(statement.value).op('local.set', locals.home(statement.variable));
        return;
      case 'loop':
        return this.loop(statement);
      case 'if':
        locals.push(statement.condition).op('if', noResult);
        this.block(statement.ifTrue);
        if (statement.ifFalse.length > 0) locals.code.op('else');
        this.block(statement.ifFalse);
        locals.code.op('end');
        return;
      case 'barrier':
        throw new Error('A CPU kernel cannot have a barrier.');
    }
  }

  /** Tested once on entry and then at the bottom, so that an iteration has a single branch. */
  private loop(loop: Loop): void {
    const { locals, accesses } = this;
    const { counter, start, stop, step, body } = loop;
    const pointers = steppedPointers(loop);
    locals.push(start);
    locals.define(counter);
    locals.push(counter, stop).op('i32.lt_s').op('if', noResult);
    for (const pointer of pointers) accesses.startPointer(pointer);
    locals.code.op('loop', noResult);
    if (isRegisterTile(loop)) this.preventUnrolling();
    this.block(body);
    for (const pointer of pointers) accesses.stepPointer(pointer);
    this.count(counter, step);
    locals.push(stop).op('i32.lt_s').op('br_if', 0).op('end').op('end');
    locals.release(locals.home(counter));
  }

  /**
   * In the copies that V8 makes of a loop's body, it moves every load ahead of all arithmetic, and
   * a tile then spills. It unrolls only innermost loops, and drops this dead one only afterwards.
   */
  private preventUnrolling(): void {
    this.locals.code.i32(0).op('if', noResult).op('loop', noResult).op('end').op('end');
  }

  /** Leaves the counter's new value on the stack. */
  private count(counter: Register, step: number): void {
    this.locals.push(counter).i32(step).op('i32.add').op('local.tee', this.locals.home(counter));
  }
}

function isSplat(statement: Statement): boolean {
  return statement.kind === 'compute' && statement.instruction === 'splat';
}

function isRegisterTile({ body }: Loop): boolean {
  const sums = body.filter((statement) => statement.kind === 'assign' && statement.value.lanes > 1);
  return sums.length >= 6;
}
