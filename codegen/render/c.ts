import { vectorSetOf } from '../../ir/target-spec.ts';
import type { CpuTarget } from '../../ir/target.ts';
import type { Block, Kernel, Memory, Register, Statement } from '../kernel/ir.ts';
import { Accesses } from './c/access.ts';
import { compute, type Dialect } from './c/compute.ts';
import { prelude } from './c/prelude.ts';
import { spell, typeName } from './c/spelling.ts';
import { type Loop, type Pointer, steppedPointers } from './cpu/pointers.ts';
import { scratchOffset } from './cpu/scratch.ts';

interface Context {
  readonly dialect: Dialect;
  readonly accesses: Accesses;
}

/**
 * C for gcc and clang that defines `kernel`, which runs the tasks from `begin` to `end`. It must be
 * built with `-fwrapv -fno-strict-aliasing -ffp-contract=off`.
 */
export function renderC(kernel: Kernel, target: CpuTarget): string {
  const dialect = { set: vectorSetOf(target), isHalved: kernel.lanes < target.lanes };
  const context = { dialect, accesses: new Accesses(target, dialect.isHalved) };
  const task = spell(kernel.task);
  const text = braced('void kernel(char *const *args, char *scratch, i32 begin, i32 end)', [
    ...kernel.memories.map((memory) => declare(memory, kernel)),
    ...blockLines(kernel.setup, context),
    ...braced(
      `for (i32 ${task} = begin; ${task} < end; ${task}++)`,
      blockLines(kernel.body, context),
    ),
  ]).join('\n');
  return [...prelude(text, target), '', text, ''].join('\n');
}

function declare(memory: Memory, kernel: Kernel): string {
  const { space, id } = memory;
  const start =
    space === 'argument' ? `args[${id}]` : `(scratch + ${scratchOffset(kernel, memory)})`;
  return `${pointerType(memory)}m${id} = (${pointerType(memory)})${start};`;
}

function pointerType({ stored, writable }: Memory): string {
  return `${writable ? '' : 'const '}${stored} *`;
}

function braced(head: string, lines: readonly string[]): string[] {
  return [`${head} {`, ...lines.map((line) => `  ${line}`), '}'];
}

function blockLines(block: Block, context: Context): string[] {
  const transposes = context.accesses.transposes(block);
  return block.flatMap(
    (statement) => transposes.get(statement) ?? statementLines(statement, context),
  );
}

function statementLines(statement: Statement, context: Context): string[] {
  switch (statement.kind) {
    case 'compute':
      return [define(statement.result, compute(statement, context.dialect))];
    case 'load':
      return [define(statement.result, context.accesses.load(statement.address, statement.result))];
    case 'store':
      return context.accesses.store(statement.address, statement.value);
    case 'prefetch':
      return [`__builtin_prefetch(m${statement.memory.id} + ${spell(statement.index)}, 0, 2);`];
    case 'variable':
      return [define(statement.result, spell(statement.value))];
    case 'assign':
      return [`${spell(statement.variable)} = ${spell(statement.value)};`];
    case 'loop':
      return loopLines(statement, context);
    case 'if': {
      const { condition, ifTrue, ifFalse } = statement;
      const lines = braced(`if (${spell(condition)})`, blockLines(ifTrue, context));
      if (ifFalse.length === 0) return lines;
      return [...lines.slice(0, -1), ...braced('} else', blockLines(ifFalse, context))];
    }
    case 'barrier':
      throw new Error('A CPU kernel cannot have a barrier.');
  }
}

function define(register: Register, value: string): string {
  return `${typeName(register)} ${spell(register)} = ${value};`;
}

function loopLines(loop: Loop, context: Context): string[] {
  const pointers = steppedPointers(loop);
  for (const { key } of pointers) context.accesses.pointers.add(key);
  const body = blockLines(loop.body, context);
  context.accesses.pointers.clear();

  const counter = spell(loop.counter);
  const steps = [`${counter} += ${loop.step}`, ...pointers.map((p) => `p${p.key} += ${p.advance}`)];
  const rest = `${counter} < ${spell(loop.stop)}; ${steps.join(', ')}`;
  const start = define(loop.counter, spell(loop.start));
  if (pointers.length === 0) return braced(`for (${start} ${rest})`, body);
  const lines = [start, ...pointers.map(startPointer), ...braced(`for (; ${rest})`, body)];
  return ['{', ...lines.map((line) => `  ${line}`), '}'];
}

function startPointer({ key, memory, index }: Pointer): string {
  const terms = [...index.terms].map(([register, factor]) => `${spell(register)} * ${factor}`);
  const sum = [...terms, index.constant].join(' + ');
  return `${pointerType(memory)}p${key} = m${memory.id} + (i32)(${sum});`;
}
