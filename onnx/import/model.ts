import { quote } from '../../formats/io/errors.ts';
import { enterLayer } from '../../nn/calls.ts';
import { Layer } from '../../nn/layer.ts';
import { splitFrom } from '../../nn/tree/roles.ts';
import { type DeviceChoice, Tensor } from '../../tracer/index.ts';
import {
  adopt,
  checkOptions,
  fromSource,
  fuse,
  markState,
  sizeDependent,
} from '../../tracer/internal.ts';
import { declareWide } from '../wide-ports.ts';
import {
  type Description,
  type InputType,
  nodesWithin,
  readsOf,
  type Stored,
} from './description.ts';
import { type Blueprint, Evaluation } from './evaluate.ts';
import { checkInputs, formatInput } from './inputs.ts';
import { rolesOf } from './roles.ts';
import { Runner } from './running.ts';
import type { Host } from './stage.ts';

export interface RunOptions {
  readonly device?: DeviceChoice;
}

interface Definition extends Blueprint {
  readonly inputs: readonly InputType[];
  readonly widePorts: ReadonlySet<string>;

  /** The key of each initialiser among the model's tensors. */
  readonly keys: ReadonlyMap<string, string>;
}

/** Under a symbol, the definition is handed on to copies of the model and is no part of its tree. */
const definition = Symbol('definition');

const runners = new WeakMap<OnnxModel, Map<DeviceChoice | undefined, Runner>>();

/** An imported model. It is a layer like any other: it compiles, trains and exports. */
export class OnnxModel extends Layer {
  /** The float and quantised initialisers by name. Constants, buffers and quantised ones are state, and do not train. */
  readonly weights: Record<string, Tensor> = {};
  /** Running means and variances, which do not train. */
  readonly statistics: Record<string, Tensor> = {};
  private readonly [definition]: Definition;

  /** @internal Use `importOnnx`. */
  constructor(model: Description, trains = (_: string, byDefault: boolean) => byDefault) {
    super();
    const roles = rolesOf(model);
    const used = new Set([...model.graph.nodes.flatMap(readsOf), ...model.graph.outputs]);
    const constants = new Map(
      [...model.constants].map(([name, stored]) => [name, inMemory(stored)]),
    );
    const keys = new Map<string, string>();
    for (const [name, stored] of model.initialisers) {
      if (!used.has(name)) continue;
      // A name that every object inherits, such as `__proto__`, cannot serve as a key.
      let key = name;
      while (key in Object.prototype || (key !== name && model.initialisers.has(key))) key += '_';
      if (roles.parameters.has(name)) this.weights[key] = tensorFor(stored);
      else if (roles.tables.has(name)) this.weights[key] = markState(tensorFor(stored));
      else if (roles.statistics.has(name)) this.statistics[key] = markState(tensorFor(stored));
      else constants.set(name, inMemory(stored));
      if (!constants.has(name)) keys.set(name, key);
      if (roles.parameters.has(name) && !trains(name, !model.fixed?.has(name)))
        markState(this.weights[key]);
    }
    const tensorOf = (name: string): Tensor | undefined =>
      this.weights[keys.get(name)!] ?? this.statistics[keys.get(name)!];
    for (const [name, source] of model.splitFrom ?? []) {
      const [tensor, original] = [tensorOf(name), tensorOf(source)];
      if (tensor && original) splitFrom.set(tensor, original);
    }
    const { opset, graph, inputs, widePorts } = model;
    this[definition] = { opset, graph, inputs, widePorts, constants, keys, roles };
  }

  get inputNames(): string[] {
    return [...this[definition].graph.inputs];
  }

  get outputNames(): string[] {
    return [...this[definition].graph.outputs];
  }

  /** Each input's dtype and shape as the file declares them, with names for symbolic lengths. */
  get inputs(): readonly InputType[] {
    return this[definition].inputs;
  }

  get opset(): number {
    return this[definition].opset;
  }

  /** How many nodes of each operator the model has. */
  get operatorCounts(): Record<string, number> {
    const counts: Record<string, number> = {};
    const nodes = nodesWithin(this[definition].graph).map((node) => node.origin ?? node);
    for (const { op } of new Set(nodes)) counts[op] = (counts[op] ?? 0) + 1;
    return counts;
  }

  override describe(): string {
    return `OnnxModel ${this.inputs.map(formatInput).join(', ')}`;
  }

  /**
   * Takes inputs in the order of `inputNames`. Gives the one output, or a list of several. The type
   * is whatever you say it is; `outputs` and `output` have exact ones.
   */
  forward<Output = Tensor>(...inputs: Tensor[]): Output {
    const outputs = this.outputs(...inputs);
    return (outputs.length === 1 ? outputs[0] : outputs) as Output;
  }

  /** Like `forward`, but always a list, in the order of `outputNames`. */
  outputs(...inputs: Tensor[]): Tensor[] {
    const { graph, widePorts, roles, inputs: declared } = this[definition];
    const outputs = evaluating(this, (evaluation) => {
      const given = checkInputs(declared, inputs);
      evaluation.evaluate(
        graph,
        given.map((x, i) =>
          roles.specialised.has(declared[i].name) ? evaluation.specialise(x) : x,
        ),
      );
      return evaluation.tensors(graph.outputs);
    });
    graph.inputs.forEach((name, i) => widePorts.has(name) && declareWide(inputs[i]));
    graph.outputs.forEach((name, i) => widePorts.has(name) && declareWide(outputs[i]));
    return outputs;
  }

  /** Like `forward`, for a model that has one output. */
  output(...inputs: Tensor[]): Tensor {
    const { outputNames } = this;
    if (outputNames.length === 1) return this.outputs(...inputs)[0];
    throw new TypeError(
      `output: the model gives ${outputNames.map(quote).join(', ')}. Use outputs(...inputs).`,
    );
  }

  /**
   * Compiles once for all lengths of the file's symbolic axes, and for each value of any input that
   * decides a shape. If a node needs the lengths themselves, it compiles for each, and warns which.
   * Unlike `forward`, it takes results whose size depends on data.
   */
  async run(
    feeds: Readonly<Record<string, Tensor>>,
    options: RunOptions = {},
  ): Promise<Record<string, Tensor>> {
    checkOptions('run', options, ['device']);
    if (typeof feeds !== 'object' || !feeds || feeds instanceof Tensor || Array.isArray(feeds)) {
      const fields = this.inputNames.map((name) => `${quote(name)}: tensor`).join(', ');
      throw new TypeError(`run takes its inputs by name, as in run({ ${fields} }).`);
    }
    const { inputNames, outputNames } = this;
    const missing = inputNames.filter((name) => !Object.hasOwn(feeds, name));
    const extra = Object.keys(feeds).filter((name) => !inputNames.includes(name));
    if (missing.length > 0 || extra.length > 0) {
      const list = (names: readonly string[]): string => names.map(quote).join(', ') || 'nothing';
      throw new TypeError(
        `run: the model takes ${list(inputNames)}, but was given ${list(Object.keys(feeds))}.`,
      );
    }
    const inputs = checkInputs(
      this.inputs,
      inputNames.map((name) => feeds[name]),
    );
    const outputs = await runnerOf(this, options.device).run(
      this.inputs,
      inputs,
      this[definition].roles.specialised,
    );
    return Object.fromEntries(outputNames.map((name, i) => [name, outputs[i]]));
  }
}

function tensorFor(stored: Stored): Tensor {
  const { source, shape, dtype } = stored;
  return source ? fromSource({ dtype, shape }, source) : adopt(stored.data, shape, dtype);
}

function inMemory(stored: Stored): Stored {
  return { ...stored, data: stored.data, source: undefined };
}

function evaluating(model: OnnxModel, body: (evaluation: Evaluation) => Tensor[]): Tensor[] {
  const weights = [...model[definition].keys].map(
    ([name, key]) => [name, model.weights[key] ?? model.statistics[key]] as const,
  );
  // A derivative alone leaves the statistics as they are, as fine-tuning on small batches wants.
  const isTraining = model.isTraining() && model.forcedMode === 'train';
  return sizeDependent(() =>
    fuse(() => body(new Evaluation(model[definition], weights, isTraining))),
  );
}

function runnerOf(model: OnnxModel, device: DeviceChoice | undefined): Runner {
  const known = runners.get(model) ?? new Map<DeviceChoice | undefined, Runner>();
  runners.set(model, known);
  if (!known.has(device)) {
    const { graph, roles } = model[definition];
    const evaluate: Host['evaluate'] = (body) => enterLayer(model, () => evaluating(model, body));
    known.set(
      device,
      new Runner({ device, outputs: graph.outputs, awaited: roles.awaited, evaluate }, graph.nodes),
    );
  }
  return known.get(device)!;
}
