import type { Block, Operand, Register, Statement } from './ir.ts';

/** Every statement in a block, each before those nested in it. */
export function flatten(block: Block, into: Statement[] = []): Statement[] {
  for (const statement of block) {
    into.push(statement);
    if (statement.kind === 'loop') flatten(statement.body, into);
    if (statement.kind === 'if') flatten(statement.ifFalse, flatten(statement.ifTrue, into));
  }
  return into;
}

/** What a statement itself mentions, apart from the register that it defines. */
export function operandsOf(statement: Statement): readonly Operand[] {
  switch (statement.kind) {
    case 'compute':
      return statement.args;
    case 'load':
      return [statement.address.index];
    case 'store': {
      const { index, limit } = statement.address;
      return [index, statement.value, ...(limit ? [limit] : [])];
    }
    case 'prefetch':
      return [statement.index];
    case 'variable':
      return [statement.value];
    case 'assign':
      return [statement.variable, statement.value];
    case 'loop':
      return [statement.start, statement.stop];
    case 'if':
      return [statement.condition];
    case 'barrier':
      return [];
  }
}

export function resultOf(statement: Statement): Register | undefined {
  return 'result' in statement ? statement.result : undefined;
}
