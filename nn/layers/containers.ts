import type { Tensor } from '../../tracer/index.ts';
import { describe, isTensor, range } from '../../tracer/internal.ts';
import { checkSizes } from '../arguments.ts';
import { enter } from '../calls.ts';
import { Layer } from '../layer.ts';
import { placed } from '../misfit.ts';

/** What a container holds: a layer or any function. An unannotated argument is a tensor. */
export type Step = Layer | ((x: Tensor) => unknown) | CallableFunction;

/** Joins the outputs of a container's branches. */
export type Connection = Layer | ((...outputs: Tensor[]) => unknown) | CallableFunction;

function checkStep(container: string, key: string, step: unknown): void {
  const where = `${container}: ${key}`;
  if (typeof step === 'function' && step.prototype instanceof Layer) {
    throw new TypeError(`${where} is the class ${step.name}. Write \`new ${step.name}(...)\`.`);
  }
  if (typeof step !== 'function' && typeof (step as Layer | undefined)?.forward !== 'function') {
    throw new TypeError(`${where} must be a layer or a function, not ${describe(step)}.`);
  }
}

/** A container's layers, given one by one, as a list or as a record. */
function collect<Layers>(container: string, args: readonly unknown[]): Layers {
  const [first] = args;
  const isCollection =
    args.length === 1 &&
    typeof first === 'object' &&
    first !== null &&
    typeof (first as Layer).forward !== 'function';
  const layers = isCollection ? first : args;
  for (const [key, step] of Object.entries(layers)) checkStep(container, `layers.${key}`, step);
  return (Array.isArray(layers) ? [...(layers as unknown[])] : { ...layers }) as Layers;
}

function stepsOf(layers: object): [key: string, step: Step][] {
  return Object.entries(layers).map(([key, step]) => [`layers.${key}`, step as Step]);
}

function run(key: string, step: Step, inputs: readonly unknown[]): Tensor {
  return enter(step, key, () =>
    typeof step === 'function'
      ? (Reflect.apply(step, undefined, inputs) as Tensor)
      : (step as Layer).forward(...inputs),
  );
}

/**
 * Runs layers and functions one after another. Given a record instead, it keeps their names:
 * `new Chain({ encoder, decoder }).layers.encoder`.
 */
export class Chain<Steps extends Step[] = Step[], Named = unknown> extends Layer {
  layers: Steps & Named;

  constructor(...layers: Steps);
  constructor(layers: Steps);
  constructor(layers: Named & Record<string, Step>);
  constructor(...args: unknown[]) {
    super();
    this.layers = collect('Chain', args);
  }

  /** The first layer takes all the inputs, and each other one the output before it. */
  forward(...inputs: unknown[]): Tensor {
    const [output] = stepsOf(this.layers).reduce((xs, [key, step]) => [run(key, step, xs)], inputs);
    return (isTensor(output) && output === inputs[0] ? output.clone() : output) as Tensor;
  }

  /** The output of every layer, in order. */
  activations(...inputs: unknown[]): Tensor[] {
    const outputs: Tensor[] = [];
    for (const [key, step] of stepsOf(this.layers)) {
      outputs.push(run(key, step, outputs.length > 0 ? outputs.slice(-1) : inputs));
    }
    return outputs;
  }

  /** A chain of the layers from `start` up to `end`, sharing their weights. */
  slice(start?: number, end?: number): Chain {
    if (Array.isArray(this.layers)) return new Chain(this.layers.slice(start, end));
    return new Chain(Object.fromEntries(Object.entries<Step>(this.layers).slice(start, end)));
  }
}

/** One input for each of `count` layers, from one for all, one for each, or a list of those. */
function distribute(container: string, inputs: readonly unknown[], count: number): unknown[] {
  const given = inputs.length === 1 && Array.isArray(inputs[0]) ? inputs[0] : inputs;
  if (given.length === 1) return range(0, count).map((): unknown => given[0]);
  if (given.length === count) return [...(given as unknown[])];
  throw new TypeError(
    `${placed(container)} has ${count} layers, so it takes 1 or ${count} inputs, not ${given.length}.`,
  );
}

/** What the containers of several layers and a connection share. */
abstract class Connected<Steps extends Step[], Named> extends Layer {
  connection: Connection;
  layers: Steps & Named;

  constructor(connection: Connection, ...layers: Steps);
  constructor(connection: Connection, layers: Steps);
  constructor(connection: Connection, layers: Named & Record<string, Step>);
  constructor(connection: Connection, ...args: unknown[]) {
    super();
    checkStep(new.target.name, 'connection', connection);
    this.connection = connection;
    this.layers = collect(new.target.name, args);
  }
}

/**
 * Runs layers side by side, on one input or on one each, and gives `connection(...outputs)`.
 * A single layer is run on every input.
 */
export class Parallel<Steps extends Step[] = Step[], Named = unknown> extends Connected<
  Steps,
  Named
> {
  forward(...inputs: unknown[]): Tensor {
    const given = stepsOf(this.layers);
    const steps = given.length === 1 ? inputs.flat().map(() => given[0]) : given;
    const xs = distribute('Parallel', inputs, steps.length);
    const outputs = steps.map(([key, step], i) => run(key, step, [xs[i]]));
    // A connection of two would silently leave out the other branches.
    const arity = typeof this.connection === 'function' ? this.connection.length : 0;
    if (arity > 0 && arity < outputs.length) {
      throw new TypeError(
        `${placed('Parallel')} has ${outputs.length} outputs, but its connection takes ${arity}. ` +
          'Each is an argument of its own, as in `(...outputs) => concat(outputs, 1)`.',
      );
    }
    return run('connection', this.connection, outputs);
  }
}

function add(y: Tensor, x: Tensor): Tensor {
  return y.add(x);
}

/** Gives `connection(layer(x), x)`. The connection is a sum unless given. */
export class SkipConnection<Inner extends Step = Step> extends Layer {
  layer: Inner;
  connection: Connection;

  constructor(layer: Inner, connection: Connection = add) {
    super();
    checkStep('SkipConnection', 'layer', layer);
    checkStep('SkipConnection', 'connection', connection);
    this.layer = layer;
    this.connection = connection;
  }

  forward(x: Tensor): Tensor {
    return run('connection', this.connection, [run('layer', this.layer, [x]), x]);
  }
}

/** The elementwise maximum of several layers, or of `count` made by a function. */
export class Maxout<Steps extends Step[] = Step[]> extends Layer {
  layers: Steps;

  constructor(...layers: Steps);
  constructor(layers: Steps);
  constructor(make: () => Steps[number], count: number);
  constructor(...args: unknown[]) {
    super();
    const [make, count] = args;
    const isFactory = typeof make === 'function' && typeof count === 'number';
    if (isFactory) checkSizes('new Maxout(make, count)', { count });
    this.layers = collect(
      'Maxout',
      isFactory ? range(0, count).map(() => (make as () => Step)()) : args,
    );
    if (stepsOf(this.layers).length === 0) throw new TypeError('Maxout needs at least one layer.');
  }

  forward(...inputs: unknown[]): Tensor {
    return stepsOf(this.layers)
      .map(([key, step]) => run(key, step, inputs))
      .reduce((a, b) => a.maximum(b));
  }
}

/**
 * Feeds each layer after the first with `connection(previous output, its own input)`, and gives
 * the outputs of all. It takes one input for all the layers, or one for each.
 */
export class PairwiseFusion<Steps extends Step[] = Step[], Named = unknown> extends Connected<
  Steps,
  Named
> {
  forward(...inputs: unknown[]): Tensor[] {
    const steps = stepsOf(this.layers);
    const xs = distribute('PairwiseFusion', inputs, steps.length);
    const outputs: Tensor[] = [];
    for (const [i, [key, step]] of steps.entries()) {
      const x = i === 0 ? xs[0] : run('connection', this.connection, [outputs[i - 1], xs[i]]);
      outputs.push(run(key, step, [x]));
    }
    return outputs;
  }
}
