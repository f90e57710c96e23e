import { typical } from '../../ir/sizes/axes.ts';
import { demandAtMost } from '../../ir/sizes/demands.ts';
import type { GpuTarget } from '../../ir/target.ts';
import type {
  Block,
  Instruction,
  Kernel,
  Literal,
  Operand,
  RegisterType,
  Statement,
} from '../kernel/ir.ts';
import { largest } from '../math/float.ts';
import { chooseLayouts, type Layout } from './wgsl/layout.ts';
import { type Access, declareMemory, spellLoad, spellStore } from './wgsl/memory.ts';
import { survey } from './wgsl/survey.ts';
import { isConstant, spellInstruction, spellLiteral, typeName } from './wgsl/values.ts';

/** A zero that no compiler can know: no grid is that deep. */
const unknownZero = 'grid.z >> 12u';

/** A compute shader with the entry point `main`. It binds only the arguments that it uses. */
export function renderWgsl(kernel: Kernel, target: GpuTarget): string {
  const { uses, iterations, hasBarrier, hasShuffle } = survey(kernel);
  demandAtMost(iterations, Math.min(target.maxIterations, Number.MAX_SAFE_INTEGER), () => {
    return new RangeError(
      `A kernel loops ${iterations} times, and software WebGPU drivers stop at ` +
        `${target.maxIterations}. Split the operation, or run it on the 'wasm' device.`,
    );
  });
  const layouts = chooseLayouts(uses, typical(kernel.tasks), target);
  const writer = new ShaderWriter(kernel, layouts, target.tuning.compilesSlowly);
  const [setup, body] = [writer.block(kernel.setup), writer.block(kernel.body)];
  const { taskCount, workgroupSize } = kernel;
  const tasks = taskCount.kind === 'literal' ? `${taskCount.value}u` : `u32(r${taskCount.id})`;
  // Barriers need uniform control flow, so there only whole workgroups may leave.
  const isSpare = `${hasBarrier || hasShuffle ? `group * ${workgroupSize}u` : 'task'} >= ${tasks}`;
  return [
    ...(hasShuffle ? ['enable subgroups;'] : []),
    ...([...layouts.values()].some(({ isHalves }) => isHalves) ? ['enable f16;'] : []),
    ...[...layouts.values()].map(declareMemory),
    '',
    `@compute @workgroup_size(${workgroupSize})`,
    'fn main(',
    '  @builtin(workgroup_id) cell: vec3<u32>,',
    '  @builtin(num_workgroups) grid: vec3<u32>,',
    '  @builtin(local_invocation_index) member: u32,',
    ') {',
    ...indent([
      // A dispatch has no offset, so the depth of its grid says which part of the work it is.
      'if (cell.z > 0u) { return; }',
      'let group = ((grid.z - 1u) * grid.y + cell.y) * grid.x + cell.x;',
      `let task = group * ${workgroupSize}u + member;`,
      ...writer.declarations,
      ...setup,
      `if (${isSpare}) { return; }`,
      `let r${kernel.task.id} = i32(task);`,
      ...body,
    ]),
    '}',
    '',
  ].join('\n');
}

class ShaderWriter {
  /** Literals that must be run-time values, for the top of the function. */
  readonly declarations: string[] = [];
  private readonly names = new Map<string, string>();
  private readonly kernel: Kernel;
  private readonly layouts: ReadonlyMap<number, Layout>;
  private readonly keepsLoops: boolean;

  constructor(kernel: Kernel, layouts: ReadonlyMap<number, Layout>, keepsLoops: boolean) {
    this.keepsLoops = keepsLoops;
    this.kernel = kernel;
    this.layouts = layouts;
  }

  block(block: Block): string[] {
    return block.flatMap((statement) => this.statement(statement));
  }

  private statement(statement: Statement): string[] {
    switch (statement.kind) {
      case 'compute':
        return [`let r${statement.result.id} = ${this.computation(statement)};`];
      case 'load':
        return [
          `let r${statement.result.id} = ${spellLoad(this.access(statement), statement.result)};`,
        ];
      case 'store':
        return this.store(statement);
      case 'prefetch':
        return [];
      case 'variable':
        return [`var r${statement.result.id} = ${this.operand(statement.value)};`];
      case 'assign':
        return [`r${statement.variable.id} = ${this.operand(statement.value)};`];
      case 'loop': {
        const { counter, start, stop, step, body } = statement;
        const [name, from, end] = [counter, start, stop].map((operand) => this.operand(operand));
        // A driver cannot unroll a loop whose end it does not know.
        const isHidden = this.keepsLoops && stop.kind === 'literal';
        const to = isHidden ? this.declare(`${end} + i32(${unknownZero})`) : end;
        const advance = step === 1 ? `${name}++` : `${name} += ${step}`;
        const head = `for (var ${name} = ${from}; ${name} < ${to}; ${advance}) {`;
        return [head, ...indent(this.block(body)), '}'];
      }
      case 'if': {
        const { condition, ifTrue, ifFalse } = statement;
        const otherwise = ifFalse.length > 0 ? ['} else {', ...indent(this.block(ifFalse))] : [];
        const head = `if (${this.operand(condition)}) {`;
        return [head, ...indent(this.block(ifTrue)), ...otherwise, '}'];
      }
      case 'barrier':
        return ['workgroupBarrier();'];
    }
  }

  private store(statement: Statement & { kind: 'store' }): string[] {
    const { value } = statement;
    const access = this.access(statement);
    // As a constant expression, the bits of an infinite f16 would not compile.
    const isHidden = access.layout.isHalves && value.kind === 'literal';
    return spellStore(access, isHidden ? this.atRunTime(value) : this.operand(value), value);
  }

  private computation({ instruction, args, result }: Statement & { kind: 'compute' }): string {
    const [first, second] = args;
    if (first === this.kernel.task && second?.kind === 'literal') {
      // WGSL must be able to prove that the bounds of a loop with a barrier are uniform.
      const divisor = instruction === 'shiftRight' ? 2 ** second.value : second.value;
      const groups = divisor / this.kernel.workgroupSize;
      const divides = instruction === 'div' || instruction === 'shiftRight';
      if (divides && groups >= 1 && Number.isInteger(groups)) return `i32(group / ${groups}u)`;
    }
    // A constant expression that overflows is a compile error, where a run-time one is not.
    const isAllLiteral = args.every((arg) => arg.kind === 'literal');
    const shown = args.map((arg, at) => {
      const isSecret = (isAllLiteral && at === 0) || mayBeFolded(instruction, args, at);
      if (!isSecret) return this.operand(arg);
      return arg.kind === 'literal' ? this.atRunTime(arg) : this.hidden(this.operand(arg), arg);
    });
    // Drivers take x + c - c for x, but cannot tell that a hidden -c is the negative of a hidden c.
    if (instruction === 'sub' && second.kind === 'literal' && second.scalar === 'f32') {
      return `${shown[0]} + ${this.atRunTime({ ...second, value: -second.value })}`;
    }
    const text = spellInstruction(instruction, shown, first, result);
    // An integer that the driver finds to be constant would become a constant float.
    return instruction === 'convert' && result.scalar === 'f32' ? this.hidden(text, result) : text;
  }

  /** The same float, in a form that no compiler can see through. */
  private hidden(text: string, type: RegisterType): string {
    const words = typeName({ ...type, scalar: 'u32' });
    const zero = this.declare(`${words}(${unknownZero})`);
    return `bitcast<${typeName(type)}>(bitcast<${words}>(${text}) ^ ${zero})`;
  }

  private access({ address }: Statement & { kind: 'load' | 'store' }): Access {
    const layout = this.layouts.get(address.memory.id)!;
    return { address, layout, index: this.operand(address.index) };
  }

  private operand(operand: Operand): string {
    if (operand.kind === 'register') return `r${operand.id}`;
    return isConstant(operand) ? spellLiteral(operand) : this.atRunTime(operand);
  }

  private atRunTime(literal: Literal): string {
    if (literal.scalar !== 'f32') return this.declare(spellLiteral(literal));
    const [value] = new Uint32Array(Float32Array.of(literal.value).buffer);
    return this.declare(this.hidden(spellLiteral({ ...literal, scalar: 'u32', value }), literal));
  }

  private declare(expression: string): string {
    let name = this.names.get(expression);
    if (!name) {
      name = `c${this.names.size}`;
      this.names.set(expression, name);
      this.declarations.push(`let ${name} = ${expression};`);
    }
    return name;
  }
}

/** Drivers regroup constants, and rewrite x - x and x + -x to 0 and x * y / y to x, which loses NaN. */
function mayBeFolded(instruction: Instruction, args: readonly Operand[], at: number): boolean {
  const arg = args[at];
  if (arg.scalar !== 'f32') return false;
  // Fast math knows that no float is greater, and would drop the minimum of `pinned`.
  if (arg.kind === 'literal' && instruction === 'min') return arg.value === largest;
  if (arg.kind === 'literal')
    return ['add', 'mul', 'div'].includes(instruction) || (instruction === 'sub' && at === 0);
  const cancels = instruction === 'sub' && args[0] === args[1];
  return at === 0 && (cancels || instruction === 'div' || instruction === 'neg');
}

function indent(lines: readonly string[]): string[] {
  return lines.map((line) => `  ${line}`);
}
