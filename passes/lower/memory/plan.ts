import { type Graph, usersOf } from '../../../ir/graph.ts';
import { checkElements } from '../../../ir/inference/checks.ts';
import { inputAxesOf } from '../../../ir/named.ts';
import type { Plan, InputPart } from '../../../ir/plan.ts';
import { demandsOf } from '../../../ir/sizes/demands.ts';
import type { NamedAxis } from '../../../ir/sizes/formula.ts';
import type { Target } from '../../../ir/target.ts';
import type { TensorType } from '../../../ir/types.ts';
import { placeTemporaries } from './arena.ts';
import { BlockPlanner } from './block.ts';
import { stackTemporaries } from './stacking.ts';
import { type Buffer, Timeline } from './timeline.ts';

const flagType: TensorType = { dtype: 'bool', shape: [] };

interface Planning {
  /** Its results are the graph's last inputs; or else `parts` are. */
  readonly preparation?: Graph;
  readonly parts: readonly InputPart[];
  readonly Planner?: typeof BlockPlanner;
}

/** Gives every value of a fused graph a place in memory, updating state in place where it can. */
export function planMemory(graph: Graph, target: Target, planning: Planning): Plan {
  const { preparation, parts, Planner = BlockPlanner } = planning;
  const timeline = new Timeline();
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
  const main = new Planner(graph, [...inputs, ...prepared], outputs, timeline);
  const steps = timeline.record(() => {
    if (preparation) {
      const planner = new BlockPlanner(preparation, inputs, prepared, timeline);
      timeline.branch(
        isStale,
        () => planner.run(),
        () => {},
      );
    }
    main.run();
  });

  const places =
    axes.length > 0 ? placeNamed(timeline, axes, target) : placeFixed(timeline.temporaries, target);
  const typeOf = ({ dtype, shape }: TensorType): TensorType => ({ dtype, shape });
  return {
    target: target.spec,
    inputs: given.map(typeOf),
    outputs: graph.outputs.map(typeOf),
    aliases: graph.aliases,
    constants: timeline.constants,
    ...places,
    preparation: preparation && {
      inputs: inputsReadBy(preparation),
      bytes: [isStale, ...prepared].map(({ bytes }) => bytes),
    },
    ...(main.slabs.length > 0 && { slabs: main.slabs }),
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

function placeNamed(timeline: Timeline, axes: readonly NamedAxis[], target: Target): Places {
  timeline.lengths.location = {
    space: 'constant',
    index: timeline.constants.push(new Uint8Array(4 * axes.length)) - 1,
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
