import { messageOf } from '../../formats/io/errors.ts';
import { LengthError } from '../../ir/errors.ts';
import { sizeAt } from '../../ir/sizes/axes.ts';
import { axisSize } from '../../ir/sizes/polynomial.ts';
import { DeviceLostError, dim, OutOfMemoryError, type Tensor } from '../../tracer/index.ts';
import { warnOnce } from '../../tracer/internal.ts';
import type { InputType, OnnxNode } from './description.ts';
import { axesOf, type Host, resized, type Slot, type Slots, Stage, type Work } from './stage.ts';

/** Of the programs that may follow any one. Past this, the one that was used longest ago goes. */
const mostKept = 64;

/** A model cannot be compiled with the axes named so. The message is that of the cause. */
class Obstacle extends LengthError {}

/** Where one call has got to. */
interface Progress extends Work {
  readonly tensors: Map<string, Tensor[]>;
  readonly lengths: Map<string, number>;
  /** Tells these slots from others that the same stage may be followed by. */
  readonly key: string;
}

/** The programs behind `run` on one device: if the file allows, the same for all lengths of its symbolic axes. */
export class Runner {
  private readonly host: Host;
  private readonly nodes: readonly OnnxNode[];
  private readonly successors = new WeakMap<object, Map<string, Promise<Stage>>>();
  private readonly obstacles = new Map<string, string>();

  constructor(host: Host, nodes: readonly OnnxNode[]) {
    this.host = host;
    this.nodes = nodes;
  }

  async run(
    declared: readonly InputType[],
    inputs: readonly Tensor[],
    specialised: ReadonlySet<string>,
  ): Promise<Tensor[]> {
    let progress = await this.start(declared, inputs, specialised);
    for (let previous: object = this.host; ;) {
      const [stage, results] = await this.runNext(previous, progress);
      if (stage.plan.rest.nodes.length === 0) return results;
      [previous, progress] = [stage, await after(stage, results, progress)];
    }
  }

  private async start(
    declared: readonly InputType[],
    inputs: readonly Tensor[],
    specialised: ReadonlySet<string>,
  ): Promise<Progress> {
    const [slots, tensors, lengths] = [
      new Map<string, Slot>(),
      new Map<string, Tensor[]>(),
      new Map<string, number>(),
    ];
    // They are taken as they are now, whatever is assigned to them meanwhile.
    for (const [i, x] of inputs.map((each) => each.clone()).entries()) {
      const { name, shape: symbols } = declared[i];
      if (specialised.has(name)) {
        slots.set(name, { dtype: x.dtype, shape: x.shape, known: await x.data() });
        continue;
      }
      const shape = x.shape.map((length, axis) => {
        const given = symbols?.[axis] ?? '';
        if (typeof given === 'number' || length === 0) return length;
        // Exporters reuse a symbol for unrelated lengths.
        let symbol = /^[a-z_]/i.test(given) && given !== 'Infinity' ? given : `${name}_axis${axis}`;
        while ((lengths.get(symbol) ?? length) !== length) symbol += '_';
        lengths.set(symbol, length);
        return dim(symbol);
      });
      slots.set(name, { dtype: x.dtype, shape });
      tensors.set(name, [x]);
    }
    return { nodes: this.nodes, slots, tensors, lengths, key: spell([...slots.values()]) };
  }

  /** Tries named axes, then one name for those that are as long as each other, and then the lengths themselves. */
  private async runNext(
    previous: object,
    { nodes, slots, tensors, lengths, key }: Progress,
  ): Promise<[Stage, Tensor[]]> {
    const axes = axesOf(slots);
    const run = async (variant: string, slotsOf: () => Slots): Promise<[Stage, Tensor[]]> => {
      const stage = await this.stageAfter(previous, `${key} ${variant}`, () => ({
        nodes,
        slots: slotsOf(),
      }));
      return [stage, await stage.run(tensors, lengths)];
    };
    const alike = (name: string): number =>
      axes.findIndex((axis) => lengths.get(axis.name) === lengths.get(name));
    const attempts = [() => run('', () => slots)];
    if (axes.some(({ name }, i) => alike(name) !== i))
      attempts.push(() =>
        run(`like ${axes.map(({ name }) => alike(name))}`, () =>
          resized(slots, ({ name }) => axisSize(axes[alike(name)])),
        ),
      );
    if (axes.length === 0) return attempts[0]();

    let obstacle!: LengthError;
    for (const attempt of attempts) {
      try {
        return await attempt();
      } catch (error) {
        if (!(error instanceof LengthError)) throw error;
        obstacle = error;
      }
    }
    const variant = `at ${axes.map(({ name }) => lengths.get(name))}`;
    const outcome = await run(variant, () => resized(slots, ({ name }) => lengths.get(name)!));
    // Lengths that a named program refuses, such as 0, are the exception, and need no warning.
    if (obstacle instanceof Obstacle) this.warnOf(obstacle.message, variant);
    return outcome;
  }

  private warnOf(cause: string, variant: string): void {
    if (!this.obstacles.has(cause)) this.obstacles.set(cause, variant);
    if (this.obstacles.get(cause) !== variant)
      warnOnce(cause, `this ONNX model is compiled again for each shape, because of ${cause}`);
  }

  /** An obstacle is kept too, so that no later call pays for it. */
  private stageAfter(previous: object, key: string, workOf: () => Work): Promise<Stage> {
    const kept = this.successors.get(previous) ?? new Map<string, Promise<Stage>>();
    this.successors.set(previous, kept);
    let stage = kept.get(key);
    if (!stage) {
      const work = workOf();
      stage = Stage.compile(this.host, work).catch((cause) => {
        const isOfDevice = cause instanceof OutOfMemoryError || cause instanceof DeviceLostError;
        if (!isOfDevice && axesOf(work.slots).length > 0)
          throw new Obstacle(messageOf(cause), { cause });
        kept.delete(key);
        throw cause;
      });
    }
    kept.delete(key);
    kept.set(key, stage);
    if (kept.size > mostKept) kept.delete(kept.keys().next().value!);
    return stage;
  }
}

function spell(slots: readonly Slot[]): string {
  const text = (x: number): string => (Object.is(x, -0) ? '-0' : String(x));
  return JSON.stringify(
    slots.map(({ dtype, shape, known }) => [
      dtype,
      shape.map(text),
      known && Array.from(known, text),
    ]),
  );
}

/** Takes over a stage's results, and reads those that the rest waits for. */
async function after({ plan }: Stage, results: Tensor[], before: Progress): Promise<Progress> {
  const { lengths } = before;
  const slots = new Map(plan.rest.slots);
  const tensors = new Map([...before.tensors].filter(([name]) => slots.has(name)));
  for (const name of plan.made)
    tensors.set(
      name,
      results.splice(0, [slots.get(name)!].flat().filter(({ known }) => !known).length),
    );
  const answers: Slot[] = [];
  for (const [name, mayBeAxis] of plan.questions) {
    const { dtype, shape, known } = slots.get(name) as Slot;
    const values = known
      ? Array.from(known, (size) => sizeAt(size, lengths))
      : await tensors.get(name)![0].data();
    const isLength = mayBeAxis && dtype === 'i32' && values.length === 1 && values[0] >= 0;
    let axis = `found${lengths.size}`;
    while (lengths.has(axis)) axis += '_';
    if (isLength) lengths.set(axis, values[0]);
    answers.push({
      dtype,
      shape: shape.map((size) => sizeAt(size, lengths)),
      known: isLength ? [dim(axis, { min: 0 })] : values,
    });
    slots.set(name, answers.at(-1)!);
    tensors.delete(name);
  }
  return { nodes: plan.rest.nodes, slots, tensors, lengths, key: spell(answers) };
}
