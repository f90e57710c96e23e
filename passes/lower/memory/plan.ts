import { GraphError } from '../../../ir/errors.ts';
import { type Graph, type Node, usersOf, type Value } from '../../../ir/graph.ts';
import { checkElements } from '../../../ir/inference/checks.ts';
import { inputAxesOf } from '../../../ir/named.ts';
import type { Plan, InputPart } from '../../../ir/plan.ts';
import { demandsOf } from '../../../ir/sizes/demands.ts';
import type { NamedAxis } from '../../../ir/sizes/formula.ts';
import { encode } from '../../../ir/storage.ts';
import type { Target } from '../../../ir/target.ts';
import { sizeOf, type TensorType } from '../../../ir/types.ts';
import { placeTemporaries } from './arena.ts';
import { stackTemporaries } from './stacking.ts';
import { type Buffer, Timeline } from './timeline.ts';

const flagType: TensorType = { dtype: 'bool', shape: [] };

/**
 * Gives every value of a fused graph a place in memory, updating state in place where it can. The
 * results of `preparation`, if there is one, are the graph's last inputs; or else `parts` are.
 */
export function planMemory(
  graph: Graph,
  target: Target,
  preparation?: Graph,
  parts: readonly InputPart[] = [],
): Plan {
  const timeline = new Timeline();
  const constants: Uint8Array[] = [];
  const stateOf = new Map(graph.aliases.map(({ output, input }) => [output, input]));
  const read = (preparation ?? graph).inputs;
  const given = read.slice(0, read.length - parts.length);
  const inputs = read.map((input, index) =>
    timeline.buffer(input, { space: 'input', ...(parts[index - given.length] ?? { index }) }),
  );
  const outputs = graph.outputs.map((output, index) =>
    stateOf.has(index)
      ? inputs[stateOf.get(index)!]
      : timeline.buffer(output, { space: 'output', index }),
  );
  const kept = preparation ? [flagType, ...preparation.outputs] : [];
  const [isStale, ...prepared] = kept.map((type, index) =>
    timeline.buffer(type, { space: 'prepared', index }),
  );
  const axes = inputAxesOf(graph);
  const steps = timeline.record(() => {
    if (preparation) {
      const planner = new BlockPlanner(preparation, inputs, prepared, timeline, constants);
      timeline.branch(
        isStale,
        () => planner.run(),
        () => {},
      );
    }
    new BlockPlanner(graph, [...inputs, ...prepared], outputs, timeline, constants).run();
  });

  const places =
    axes.length > 0
      ? placeNamed(timeline, axes, constants, target)
      : placeFixed(timeline.temporaries, target);
  const typeOf = ({ dtype, shape }: TensorType): TensorType => ({ dtype, shape });
  return {
    target: target.spec,
    inputs: given.map(typeOf),
    outputs: graph.outputs.map(typeOf),
    aliases: graph.aliases,
    constants,
    ...places,
    preparation: preparation && {
      inputs: inputsReadBy(preparation),
      bytes: [isStale, ...prepared].map(({ bytes }) => bytes),
    },
    kernels: timeline.kernels,
    steps: steps(),
  };
}

type Places = Pick<Plan, 'arenas' | 'temporaries' | 'named'>;

function placeFixed(buffers: readonly Buffer[], target: Target): Places {
  const places = placeTemporaries(buffers, target);
  places.temporaries.forEach(
    ({ arena, offset }, i) => (buffers[i].location = { space: 'arena', index: arena, offset }),
  );
  return places;
}

function placeNamed(
  timeline: Timeline,
  axes: readonly NamedAxis[],
  constants: Uint8Array[],
  target: Target,
): Places {
  timeline.lengths.location = {
    space: 'constant',
    index: constants.push(new Uint8Array(4 * axes.length)) - 1,
  };
  const buffers = timeline.temporaries;
  const { typical, ...stacked } = stackTemporaries(buffers, axes, target);
  buffers.forEach((buffer, index) => (buffer.location = { space: 'temporary', index }));
  // Lowering makes views, such as a convolution's windows, with more elements than any tensor had.
  const limits = demandsOf(() => {
    for (const { regions } of timeline.kernels)
      for (const { outputs } of regions[0].nodes) outputs.forEach(checkElements);
  });
  return { ...typical, named: { axes: axes.map(({ name }) => name), limits, ...stacked } };
}

function inputsReadBy(graph: Graph): number[] {
  const read = new Set([...usersOf(graph).keys(), ...graph.outputs]);
  return [...graph.inputs.keys()].filter((index) => read.has(graph.inputs[index]));
}

/** Plans a graph or a region, whose results must end up in `destinations`. */
class BlockPlanner {
  private readonly graph: Graph;
  private readonly destinations: readonly Buffer[];
  private readonly timeline: Timeline;
  private readonly constants: Uint8Array[];
  private readonly buffers = new Map<Value, Buffer>();
  private readonly wanted = new Map<Value, Buffer>();
  /** The buffers that this block may overwrite, with the value that each holds. */
  private readonly holders = new Map<Buffer, Value | undefined>();
  private readonly lastUse = new Map<Value, number>();
  private position = 0;

  constructor(
    graph: Graph,
    inputs: readonly Buffer[],
    destinations: readonly Buffer[],
    timeline: Timeline,
    constants: Uint8Array[],
  ) {
    this.graph = graph;
    this.destinations = destinations;
    this.timeline = timeline;
    this.constants = constants;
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

  private plan(node: Node): void {
    const operands = node.inputs.map((input) => this.buffers.get(input)!);
    const region =
      (index: number, inputs: readonly Buffer[], results: readonly Buffer[]) => (): void =>
        new BlockPlanner(node.regions[index], inputs, results, this.timeline, this.constants).run();
    switch (node.op) {
      case 'constant': {
        const index = this.constants.push(encode(node.attrs.data, node.attrs.dtype)) - 1;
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

  private isDead(value: Value | undefined): boolean {
    return !value || (this.lastUse.get(value) ?? -1) < this.position;
  }

  /** A result goes straight to its destination, unless that still holds something needed. */
  private allocate(value: Value): Buffer {
    const wanted = this.wanted.get(value);
    return this.hold(
      wanted && this.isDead(this.holders.get(wanted)) ? wanted : this.timeline.buffer(value),
      value,
    );
  }

  /** A buffer that holds an operand, and that `result` may overwrite. */
  private takeOver(node: Node, operand: number, result: Value): Buffer {
    const old = node.inputs[operand];
    const buffer = this.buffers.get(old)!;
    const endsHere =
      this.lastUse.get(old) === this.position &&
      node.inputs.indexOf(old) === node.inputs.lastIndexOf(old);
    if (endsHere && this.holders.has(buffer)) return this.hold(buffer, result);
    const copy = this.allocate(result);
    this.timeline.copy(buffer, copy);
    return copy;
  }

  private hold(buffer: Buffer, value: Value): Buffer {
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
