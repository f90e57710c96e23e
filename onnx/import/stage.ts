// A program has shapes that follow from those of its arguments. So where a value decides a shape or a
// branch, one program ends, the value is read, and the next takes it as a named axis or a constant.
import { axesIn, substitute } from '../../ir/sizes/axes.ts';
import type { Lengths, NamedAxis } from '../../ir/sizes/formula.ts';
import { axisSize, isFixed, type Size } from '../../ir/sizes/polynomial.ts';
import type { TensorType } from '../../ir/types.ts';
import {
  type Compiled,
  type DeviceChoice,
  spec,
  type Tensor,
  trace,
  zeros,
} from '../../tracer/index.ts';
import { copyNode } from './authorship/edits.ts';
import { Sequence, type Value } from './call.ts';
import { type OnnxNode, readsOf } from './description.ts';
import type { Evaluation } from './evaluate.ts';

/** A tensor between two stages. If its elements are known, no device holds it. */
export interface Slot extends TensorType {
  readonly known?: ArrayLike<Size>;
}

/** A list is a sequence. */
export type Slots = ReadonlyMap<string, Slot | Slot[]>;

/** What is left to do, and what there is to do it with. */
export interface Work {
  readonly nodes: readonly OnnxNode[];
  readonly slots: Slots;
}

export interface Host {
  readonly device: DeviceChoice | undefined;
  readonly outputs: readonly string[];
  readonly awaited: ReadonlySet<string>;
  evaluate(body: (evaluation: Evaluation) => Tensor[]): Tensor[];
}

interface Plan {
  readonly done: readonly OnnxNode[];
  /** It has no nodes after the last stage. */
  readonly rest: Work;
  /** The values that the rest waits for, and whether each may become a named axis. */
  readonly questions: ReadonlyMap<string, boolean>;
  /** The values of the rest that this stage computes. */
  readonly made: readonly string[];
}

/** The slots with other sizes for their axes. */
export function resized(slots: Slots, sizeOf: (axis: NamedAxis) => Size): Slots {
  const each = ({ dtype, shape, known }: Slot): Slot => ({
    dtype,
    shape: shape.map((size) => substitute(size, sizeOf)),
    known: Array.isArray(known) ? known.map((size) => substitute(size, sizeOf)) : known,
  });
  return new Map(
    [...slots].map(([name, held]) => [name, Array.isArray(held) ? held.map(each) : each(held)]),
  );
}

export function axesOf(slots: Slots): NamedAxis[] {
  return axesIn(
    [...slots.values()]
      .flat()
      .flatMap(({ shape, known }) => [...shape, ...(Array.isArray(known) ? known : [])]),
  );
}

/** One compiled program, which takes the work as far as it can go without reading a value. */
export class Stage {
  private readonly work: Work;
  /** Axes that no tensor has as one of its own. An empty tensor brings each. */
  private readonly hidden: readonly NamedAxis[];
  private program!: Compiled<[Tensor[]], Tensor[]>;
  plan!: Plan;

  private constructor(work: Work, hidden: readonly NamedAxis[]) {
    this.work = work;
    this.hidden = hidden;
  }

  static async compile(host: Host, work: Work): Promise<Stage> {
    const held = [...work.slots.values()].flat().filter(({ known }) => !known);
    const hidden = axesOf(work.slots).filter(
      (axis) => !held.some(({ shape }) => shape.includes(axisSize(axis))),
    );
    const specs = [
      ...held.map(({ shape, dtype }) => spec(shape, dtype)),
      ...hidden.map((axis) => spec([axisSize(axis), 0])),
    ];
    const stage = new Stage(work, hidden);
    const sizes = specs.flatMap(({ shape }) => shape);
    const body = (tensors: Tensor[]): Tensor[] =>
      host.evaluate((evaluation) => {
        const actual = tensors.flatMap(({ shape }) => shape);
        const slots = resized(work.slots, (axis) => actual[sizes.indexOf(axisSize(axis))]);
        const queue = [...tensors];
        const valueOf = (slot: Slot): Tensor =>
          slot.known ? evaluation.sizes(slot.known, slot) : queue.shift()!;
        for (const [name, each] of slots)
          evaluation.define(
            name,
            Array.isArray(each) ? new Sequence(each.map(valueOf)) : valueOf(each),
          );
        return stage.record(host, evaluation);
      });
    stage.program = await trace(body, specs).compile({ device: host.device });
    return stage;
  }

  /** `tensors` has those of each slot that are not known. Gives the model's outputs, or those that it `made`. */
  run(tensors: ReadonlyMap<string, Tensor[]>, lengths: Lengths): Promise<Tensor[]> {
    const held = [...this.work.slots.keys()].flatMap((name) => tensors.get(name) ?? []);
    return this.program([
      ...held,
      ...this.hidden.map(({ name }) => zeros([lengths.get(name)!, 0])),
    ]);
  }

  /** The first trace makes the plan. Later ones, at lengths that let more be known, keep to it. */
  private record(host: Host, evaluation: Evaluation): Tensor[] {
    if (this.plan) for (const node of this.plan.done) evaluation.step(node);
    else this.plan = advance(host, evaluation, this.work);
    const { rest, made } = this.plan;
    if (rest.nodes.length === 0) return evaluation.tensors(host.outputs);
    return made.flatMap((name) => {
      const slots = [rest.slots.get(name)!].flat();
      return itemsOf(evaluation.read(name)).filter((_, i) => !slots[i].known);
    });
  }
}

function itemsOf(value: Value): readonly Tensor[] {
  return value instanceof Sequence ? value.items : [value];
}

function advance({ awaited, outputs }: Host, evaluation: Evaluation, work: Work): Plan {
  const [done, later]: OnnxNode[][] = [[], []];
  const [defined, missing] = [new Set(work.slots.keys()), new Set<string>()];
  const questions = new Map<string, boolean>();
  const known = (name: string): ArrayLike<Size> | undefined =>
    evaluation.known(evaluation.read(name));

  const attempt = (node: OnnxNode): boolean => {
    try {
      evaluation.step(node);
      return true;
    } catch (error) {
      // The branches may differ in shape, or only the one that is taken may make sense.
      if (node.op !== 'If' || isDecided(node)) throw error;
      questions.set(node.inputs[0], false);
      return false;
    }
  };
  const isDecided = ({ inputs: [condition] }: OnnxNode): boolean =>
    !missing.has(condition) && known(condition)?.length === 1 && isFixed(known(condition)![0]);
  const visit = (node: OnnxNode): void => {
    const branch =
      node.op === 'If' &&
      isDecided(node) &&
      node.attributes.get(known(node.inputs[0])![0] ? 'then_branch' : 'else_branch');
    if (branch && branch.kind === 'graph' && branch.value.outputs.length === node.outputs.length) {
      const results = branch.value.outputs.map((name, i) =>
        copyNode('Identity', name, node.outputs[i]),
      );
      return [...branch.value.nodes, ...results].forEach(visit);
    }
    const reads = readsOf(node);
    const asked = reads.filter((name) => awaited.has(name) && defined.has(name) && !known(name));
    for (const name of asked) questions.set(name, questions.get(name) ?? true);
    const isDone = asked.length === 0 && !reads.some((name) => missing.has(name)) && attempt(node);
    (isDone ? done : later).push(node);
    for (const name of node.outputs) if (name) (isDone ? defined : missing).add(name);
  };
  work.nodes.forEach(visit);

  const live = [...new Set([...later.flatMap(readsOf), ...outputs])].filter((name) =>
    defined.has(name),
  );
  const slotOf = (x: Tensor): Slot => ({
    dtype: x.dtype,
    shape: x.shape,
    known: evaluation.known(x),
  });
  const slots = new Map(
    live.map((name) => {
      const value = evaluation.read(name);
      return [name, value instanceof Sequence ? value.items.map(slotOf) : slotOf(value)];
    }),
  );
  return {
    done,
    questions,
    rest: { nodes: later, slots },
    made: live.filter((name) => !work.slots.has(name)),
  };
}
