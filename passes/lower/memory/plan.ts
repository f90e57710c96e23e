import { type Graph, usersOf } from '../../../ir/graph.ts';
import type { Plan, InputPart } from '../../../ir/plan.ts';
import type { Target } from '../../../ir/target.ts';
import type { TensorType } from '../../../ir/types.ts';
import { placeTemporaries } from './arena.ts';
import { BlockPlanner } from './block.ts';
import { Timeline } from './timeline.ts';

const flagType: TensorType = { dtype: 'bool', shape: [] };

export type Places = Pick<Plan, 'arenas' | 'temporaries' | 'named'>;

interface Planning {
  /** Its results are the graph's last inputs; or else `parts` are. */
  readonly preparation?: Graph;
  readonly parts?: readonly InputPart[];
  readonly Planner?: typeof BlockPlanner;
  /** Locates the temporaries. Those of a graph with named axes need `placeNamed`. */
  readonly place?: (timeline: Timeline, target: Target) => Places;
}

/** Gives every value of a fused graph a place in memory, updating state in place where it can. */
export function planMemory(graph: Graph, target: Target, planning: Planning = {}): Plan {
  const { preparation, parts = [], Planner = BlockPlanner, place = placeFixed } = planning;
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

  const typeOf = ({ dtype, shape }: TensorType): TensorType => ({ dtype, shape });
  return {
    target: target.spec,
    inputs: given.map(typeOf),
    outputs: graph.outputs.map(typeOf),
    aliases: graph.aliases,
    constants: timeline.constants,
    ...place(timeline, target),
    preparation: preparation && {
      inputs: inputsReadBy(preparation),
      bytes: [isStale, ...prepared].map(({ bytes }) => bytes),
    },
    ...(main.slabs.length > 0 && { slabs: main.slabs }),
    kernels: timeline.kernels,
    steps: steps(),
  };
}

function placeFixed({ temporaries: buffers }: Timeline, target: Target): Places {
  const places = placeTemporaries(buffers, target);
  places.temporaries.forEach(
    ({ arena, offset }, i) => (buffers[i].location = { space: 'arena', index: arena, offset }),
  );
  return places;
}

function inputsReadBy(graph: Graph): number[] {
  const read = new Set([...usersOf(graph).keys(), ...graph.outputs]);
  return [...graph.inputs.keys()].filter((index) => read.has(graph.inputs[index]));
}
