import { messageOf } from '../../formats/io/errors.ts';
import { hostArray } from '../../ir/storage.ts';
import { isFixedShape } from '../../ir/types.ts';
import {
  type Compiled,
  type DeviceChoice,
  type Spec,
  spec,
  type Tensor,
  trace,
} from '../../tracer/index.ts';
import { adopt, warnOnce } from '../../tracer/internal.ts';
import type { InputType, Stored } from './description.ts';

/** A tensor, or the elements of one in a form that is part of a compiled function's signature. */
type Argument = Tensor | string;

type Forward = (inputs: Tensor[]) => Tensor[];

/** The programs behind `run` on one device: if the file allows, one for all lengths of its symbolic axes. */
export class Runner {
  private readonly inputs: readonly InputType[];
  private readonly program: Compiled<[Argument[]], Tensor[]>;
  private warming: Promise<void> | undefined;
  /** Why the model needs a program for each shape. */
  private obstacle: string | undefined;

  private constructor(inputs: readonly InputType[], program: Runner['program']) {
    this.inputs = inputs;
    this.program = program;
  }

  static async open(
    inputs: readonly InputType[],
    forward: Forward,
    device?: DeviceChoice,
  ): Promise<Runner> {
    const call = (args: Argument[]): Tensor[] =>
      forward(args.map((x) => (typeof x === 'string' ? unspell(x) : x)));
    return new Runner(inputs, await trace(call).compile({ device }));
  }

  /** A program is made for each value of the inputs that are `specialised`. */
  async run(inputs: readonly Tensor[], specialised: readonly boolean[]): Promise<Tensor[]> {
    const args = await Promise.all(inputs.map((x, i) => (specialised[i] ? spell(x) : x)));
    await (this.warming ??= this.warm(args));
    const outputs = await this.program(args);
    if (this.obstacle && this.program.stats.traces > 1) {
      warnOnce(
        this.obstacle,
        `this ONNX model is compiled again for each shape, because of ${this.obstacle}`,
      );
    }
    return outputs;
  }

  private async warm(args: readonly Argument[]): Promise<void> {
    // Exporters give several names to one length. Then the first call shows which axes go together.
    const namings: Naming[] = [
      (symbol, input, axis) => symbol || `${input}_axis${axis}`,
      (_, __, axis, length) => `axis${axis}_like${length}`,
    ];
    for (const naming of namings) {
      try {
        const specs = args.map((x, i) =>
          typeof x === 'string' ? x : specFor(x, this.inputs[i], naming),
        );
        if (specs.every((each) => typeof each === 'string' || isFixedShape(each.shape))) return;
        await this.program.warm(specs);
        this.obstacle = undefined;
        return;
      } catch (error) {
        this.obstacle = messageOf(error);
      }
    }
  }
}

type Naming = (symbol: string, input: string, axis: number, length: number) => string;

function specFor({ shape, dtype }: Tensor, declared: InputType, naming: Naming): Spec {
  const lengths = shape.map((length, axis) => {
    const symbol = declared.shape?.[axis];
    return typeof symbol === 'string' ? naming(symbol, declared.name, axis, length) : length;
  });
  return spec(lengths, dtype);
}

async function spell(x: Tensor): Promise<string> {
  return JSON.stringify([x.dtype, x.shape, Array.from(await x.data(), String)]);
}

function unspell(text: string): Tensor {
  const [dtype, shape, elements] = JSON.parse(text) as [Stored['dtype'], number[], string[]];
  const data = hostArray(dtype, elements.length);
  data.set(elements.map(Number));
  return adopt(data, shape, dtype);
}
