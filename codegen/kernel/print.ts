import type { Address, Block, Kernel, Memory, Operand, RegisterType, Statement } from './ir.ts';

/** A listing of a kernel, for people. */
export function printKernel(kernel: Kernel): string {
  const { memories, setup, task, tasks, body, workgroupSize } = kernel;
  const groups = workgroupSize > 1 ? ` in workgroups of ${workgroupSize}` : '';
  const lines = [
    ...memories.map(declaration),
    ...setup.flatMap(statementLines),
    `parallel ${operand(task)} in 0..${tasks}${groups} {`,
    ...indented(body),
    '}',
  ];
  return `${lines.join('\n')}\n`;
}

function declaration({ space, id, stored, length, writable }: Memory): string {
  const role = space !== 'argument' ? space : writable ? 'output' : 'input';
  return `${role} m${id}: ${stored}[${length}]`;
}

function indented(block: Block): string[] {
  return block.flatMap(statementLines).map((line) => `  ${line}`);
}

function statementLines(statement: Statement): string[] {
  switch (statement.kind) {
    case 'compute': {
      const { result, instruction, args } = statement;
      return [`${typed(result)} = ${instruction} ${args.map(operand).join(', ')}`];
    }
    case 'load':
      return [`${typed(statement.result)} = ${element(statement.address, statement.result)}`];
    case 'store':
      return [`${element(statement.address, statement.value)} = ${operand(statement.value)}`];
    case 'prefetch':
      return [`prefetch m${statement.memory.id}[${operand(statement.index)}]`];
    case 'variable':
      return [`var ${typed(statement.result)} = ${operand(statement.value)}`];
    case 'assign':
      return [`${operand(statement.variable)} = ${operand(statement.value)}`];
    case 'loop': {
      const { counter, start, stop, step, body } = statement;
      const range = `${operand(start)}..${operand(stop)}${step === 1 ? '' : ` by ${step}`}`;
      return [`for ${operand(counter)} in ${range} {`, ...indented(body), '}'];
    }
    case 'if': {
      const { condition, ifTrue, ifFalse } = statement;
      const otherwise = ifFalse.length > 0 ? ['} else {', ...indented(ifFalse)] : [];
      return [`if ${operand(condition)} {`, ...indented(ifTrue), ...otherwise, '}'];
    }
    case 'barrier':
      return ['barrier'];
  }
}

function element(
  { memory, index, offset, stride, count, limit }: Address,
  type: RegisterType,
): string {
  const parts = [offset === 0 ? operand(index) : `${operand(index)} + ${offset}`];
  if (type.lanes > index.lanes && stride !== 1) parts.push(`stride ${stride}`);
  if (limit || count < type.lanes) parts.push(`first ${limit ? operand(limit) : count}`);
  return `m${memory.id}[${parts.join(', ')}]`;
}

function typed(value: Operand): string {
  return `${operand(value)}: ${value.scalar}${value.lanes > 1 ? `x${value.lanes}` : ''}`;
}

function operand(value: Operand): string {
  if (value.kind === 'register') return `r${value.id}`;
  if (value.scalar === 'bool') return String(value.value !== 0);
  return Object.is(value.value, -0) ? '-0' : String(value.value);
}
