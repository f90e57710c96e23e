import { GraphError } from '../../../ir/errors.ts';
import type { Graph, Node, Value } from '../../../ir/graph.ts';
import type { Slab } from '../../../ir/program.ts';
import { encode } from '../../../ir/storage.ts';
import { sizeOf } from '../../../ir/types.ts';
import { type Buffer, type Timeline, wholeOf } from './timeline.ts';

/** Plans a graph or a region, whose results must end up in `destinations`. */
export class BlockPlanner {
  /** The inputs that share a buffer. */
  readonly slabs: Slab[] = [];
  private readonly graph: Graph;
  private readonly destinations: readonly Buffer[];
  protected readonly timeline: Timeline;
  protected readonly buffers = new Map<Value, Buffer>();
  protected readonly wanted = new Map<Value, Buffer>();
  /** The buffers that this block may overwrite, with the value that each holds. */
  protected readonly holders = new Map<Buffer, Value | undefined>();
  private readonly lastUse = new Map<Value, number>();
  private position = 0;

  constructor(
    graph: Graph,
    inputs: readonly Buffer[],
    destinations: readonly Buffer[],
    timeline: Timeline,
  ) {
    this.graph = graph;
    this.destinations = destinations;
    this.timeline = timeline;
    for (const buffer of destinations) this.holders.set(buffer, undefined);
    for (const [i, input] of graph.inputs.entries()) {
      this.buffers.set(input, inputs[i]);
      if (this.holders.has(inputs[i])) this.holders.set(inputs[i], input);
    }
    graph.nodes.forEach((node, position) =>
      node.inputs.forEach((input) => this.lastUse.set(input, position)),
    );
    for (const [i, output] of graph.outputs.entries()) {
      this.lastUse.set(output, Infinity);
      this.wanted.set(output, destinations[i]);
    }
  }

  run(): void {
    for (const node of this.graph.nodes) {
      this.plan(node);
      this.position++;
    }
    this.deliver();
  }

  protected plan(node: Node): void {
    const operands = node.inputs.map((input) => this.buffers.get(input)!);
    const region =
      (index: number, inputs: readonly Buffer[], results: readonly Buffer[]) => (): void =>
        new BlockPlanner(node.regions[index], inputs, results, this.timeline).run();
    switch (node.op) {
      case 'constant': {
        const index = this.timeline.constants.push(encode(node.attrs.data, node.attrs.dtype)) - 1;
        this.buffers.set(
          node.outputs[0],
          this.timeline.buffer(node.attrs, { space: 'constant', index }),
        );
        return;
      }
      case 'blank':
        return this.timeline.reserve(this.allocate(node.outputs[0]));
      case 'fused': {
        const tied = new Map(node.attrs.tied);
        for (const [result, operand] of tied)
          operands[operand] = this.takeOver(node, operand, node.outputs[result]);
        const results = node.outputs
          .filter((_, i) => !tied.has(i))
          .map((result) => this.allocate(result));
        if (node.outputs.some(({ shape }) => sizeOf(shape) !== 0))
          this.timeline.dispatch(node, [...operands, ...results]);
        return;
      }
      case 'loop': {
        const { consts, count, stops } = node.attrs;
        const carries = node.outputs.map((carry, i) => this.takeOver(node, consts + i, carry));
        return this.timeline.repeat(
          count,
          region(0, [...operands.slice(0, consts), ...carries], carries),
          stops ? carries.at(-1) : undefined,
        );
      }
      case 'cond': {
        const [condition, ...inputs] = operands;
        const results = node.outputs.map((result) => this.allocate(result));
        return this.timeline.branch(
          condition,
          region(0, inputs, results),
          region(1, inputs, results),
        );
      }
      default:
        throw new GraphError(`planMemory: ${node.op} is outside any kernel. Run \`fuse\` first.`);
    }
  }

  protected isDead(value: Value | undefined): boolean {
    return !value || (this.lastUse.get(value) ?? -1) < this.position;
  }

  /** Whether nothing that is still needed overlaps `buffer`, but what it holds itself. */
  private isUnshared({ within, parts }: Buffer): boolean {
    const overlapping = parts ?? (within ? [within.whole] : []);
    return overlapping.every((other) => this.isDead(this.holders.get(other)));
  }

  protected isVacant(buffer: Buffer): boolean {
    return this.isDead(this.holders.get(buffer)) && this.isUnshared(buffer);
  }

  /** A result goes straight to its destination, unless that still holds something needed. */
  private allocate(value: Value): Buffer {
    const wanted = this.wanted.get(value);
    const fits = wanted && this.isVacant(wanted) && this.mayWrite(value.node!, wanted);
    return this.hold(fits ? wanted : this.timeline.buffer(value), value);
  }

  /** A GPU's kernel cannot write one part of a buffer while it reads another. */
  private mayWrite({ op, inputs }: Node, { within }: Buffer): boolean {
    if (!within) return true;
    return op === 'fused' && inputs.every((x) => wholeOf(this.buffers.get(x)!) !== within.whole);
  }

  /** A buffer that holds an operand, and that `result` may overwrite. */
  private takeOver(node: Node, operand: number, result: Value): Buffer {
    const old = node.inputs[operand];
    const buffer = this.buffers.get(old)!;
    const endsHere =
      this.lastUse.get(old) === this.position &&
      node.inputs.indexOf(old) === node.inputs.lastIndexOf(old);
    if (endsHere && this.holders.has(buffer) && !buffer.within && this.isUnshared(buffer))
      return this.hold(buffer, result);
    const copy = this.allocate(result);
    this.timeline.copy(buffer, copy);
    return copy;
  }

  protected hold(buffer: Buffer, value: Value): Buffer {
    this.buffers.set(value, buffer);
    this.holders.set(buffer, value);
    // Even a result that nothing reads keeps its buffer while its own node runs.
    if (!this.lastUse.has(value)) this.lastUse.set(value, this.position);
    return buffer;
  }

  /** Moves results that are not yet in place, as if all at once. */
  private deliver(): void {
    const moves = this.graph.outputs
      .map((output, i) => ({ output, from: this.buffers.get(output)!, to: this.destinations[i] }))
      .filter(({ from, to }) => from !== to);
    const overwritten = new Set(moves.map(({ to }) => to));
    for (const move of moves.filter(({ from }) => overwritten.has(from))) {
      const saved = this.timeline.buffer(move.output);
      this.timeline.copy(move.from, saved);
      move.from = saved;
    }
    for (const { from, to } of moves) this.timeline.copy(from, to);
  }
}
