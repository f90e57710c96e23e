import { elementBytes } from '../../../ir/dtypes.ts';
import type { Graph, Node, Value } from '../../../ir/graph.ts';
import type { Slab } from '../../../ir/program.ts';
import { adjoinedStarts } from '../../../ir/tiling.ts';
import { sizeOf } from '../../../ir/types.ts';
import { BlockPlanner } from './block.ts';
import { type Buffer, type Timeline, wholeOf } from './timeline.ts';

type Placing = Node<'adjoin' | 'separate'>;

/** Plans a graph whose arrays `adjoin` and `separate` lay within one another, so that they take no copy. */
export class SlabPlanner extends BlockPlanner {
  constructor(...args: ConstructorParameters<typeof BlockPlanner>) {
    super(...args);
    const [graph, inputs] = args;
    this.slabs.push(...formSlabs(graph, inputs, this.timeline));
    for (const node of graph.nodes) {
      if (node.op === 'adjoin') this.foreseeAdjoining(node);
      const slab = node.op === 'separate' && this.wanted.get(node.outputs[0])?.within?.whole;
      if (slab && slab.parts!.every((part, i) => part === this.wanted.get(node.outputs[i]))) {
        this.wanted.set(node.inputs[0], slab);
        this.holders.set(slab, undefined);
      }
    }
  }

  protected override plan(node: Node): void {
    const operands = node.inputs.map((input) => this.buffers.get(input)!);
    if (node.op === 'adjoin') this.adjoin(node, operands);
    else if (node.op === 'separate') this.separate(node, operands[0]);
    else super.plan(node);
  }

  private divided(node: Node<'adjoin' | 'separate'>, whole: Buffer): readonly Buffer[] {
    const parts = sidesOf(node)[1].map((part) => this.timeline.buffer(part));
    this.timeline.divide(whole, byteStartsOf(node), parts);
    return parts;
  }

  /** Has kernels write the operands where the result holds them. */
  private foreseeAdjoining(node: Node<'adjoin'>): void {
    const whole = this.timeline.buffer(node.outputs[0]);
    this.buffers.set(node.outputs[0], whole);
    this.divided(node, whole).forEach((part, i) => {
      if (!this.wanted.has(node.inputs[i])) this.wanted.set(node.inputs[i], part);
    });
  }

  private adjoin({ outputs: [result] }: Node<'adjoin'>, operands: readonly Buffer[]): void {
    const own = this.buffers.get(result)!;
    const slab = wholeOf(operands[0]);
    const isInPlace = own.parts!.every(
      ({ within }, i) =>
        operands[i].within?.whole === slab && operands[i].within.offset === within!.offset,
    );
    if (!isInPlace || slab.bytes !== own.bytes || !this.isDead(this.holders.get(slab)))
      operands.forEach((operand, i) => this.timeline.copy(operand, own.parts![i]));
    else if (this.holders.has(slab)) this.hold(slab, result);
    else this.buffers.set(result, slab);
  }

  private separate(node: Node<'separate'>, held: Buffer): void {
    const slab = this.wanted.get(node.inputs[0]);
    if (slab?.parts && (held === slab || this.isVacant(slab))) {
      this.timeline.copy(held, slab);
      return slab.parts.forEach((part, i) => this.hold(part, node.outputs[i]));
    }
    // `held` may be another slab, which has its own parts and may yet be overwritten.
    const copy = this.timeline.buffer(node.inputs[0]);
    this.timeline.copy(held, copy);
    this.divided(node, copy).forEach((part, i) => this.buffers.set(node.outputs[i], part));
  }
}

/** A node's long array, and the short ones that it holds. */
function sidesOf({ op, inputs, outputs }: Placing): [Value, readonly Value[]] {
  return op === 'adjoin' ? [outputs[0], inputs] : [inputs[0], outputs];
}

/** Where each short array starts, in bytes, and last where they end. */
function byteStartsOf(node: Placing): number[] {
  const [{ dtype }, parts] = sidesOf(node);
  const shapes = parts.map(({ shape }) => shape);
  return adjoinedStarts(shapes, node.attrs.unit).map((start) => start * elementBytes(dtype));
}

/**
 * Moves `inputs` into slabs: state that one kernel updates, and scalars that one reads. Other arrays,
 * such as gradients, are new at each call, so they would have to be copied anyway.
 */
function formSlabs(graph: Graph, inputs: readonly Buffer[], timeline: Timeline): Slab[] {
  const slabs: Slab[] = [];
  const form = (
    node: Placing,
    members: readonly (number | undefined)[],
    isState: boolean,
  ): void => {
    const isFree = (input: number | undefined): input is number =>
      input !== undefined && inputs[input].location?.space === 'input';
    if (!members.every(isFree) || new Set(members).size < members.length) return;
    const starts = byteStartsOf(node);
    const whole = timeline.buffer(sidesOf(node)[0], { space: 'slab', index: slabs.length });
    const parts = members.map((input) => inputs[input]);
    timeline.divide(whole, starts, parts);
    slabs.push({ inputs: members, starts, isState });
  };

  const replaced = new Map(
    graph.aliases.map(({ output, input }) => [graph.outputs[output], input]),
  );
  const state = new Set(graph.aliases.map(({ input }) => input));
  const scalars = new Map(
    graph.inputs.flatMap((input, i) =>
      sizeOf(input.shape) === 1 && !state.has(i) ? [[input, i]] : [],
    ),
  );
  for (const node of graph.nodes) {
    if (node.op === 'separate')
      form(
        node,
        node.outputs.map((part) => replaced.get(part)),
        true,
      );
    if (node.op === 'adjoin')
      form(
        node,
        node.inputs.map((part) => scalars.get(part)),
        false,
      );
  }
  return slabs;
}
