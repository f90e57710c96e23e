import type { Graph, Value } from '../../../ir/graph.ts';
import type { HostArray } from '../../../ir/types.ts';
import type { Tensor } from '../../../tracer/index.ts';
import type { Weight } from './body.ts';

/** Gives each tensor that a model closes over one name, the same in every trace of it. */
export class Weights {
  private readonly known = new Map<Tensor, Weight>();
  private readonly names = new Set<string>();
  private readonly data = new Map<Tensor, HostArray>();

  /** `value` is the input of `graph` that stands for `tensor`. */
  of(tensor: Tensor, value: Value, graph: Graph): Weight {
    const known = this.known.get(tensor);
    if (known) return known;
    const wanted = value.name || nameByUse(value, graph);
    let name = wanted;
    for (let count = 1; this.names.has(name); count++) name = `${wanted}_${count}`;
    const weight = { name, read: (): HostArray => this.data.get(tensor)! };
    this.names.add(name);
    this.known.set(tensor, weight);
    return weight;
  }

  /** Fetches every weight from its device, as it is now. */
  async load(): Promise<void> {
    const reads = [...this.known.keys()].map(async (tensor) =>
      this.data.set(tensor, await tensor.data()),
    );
    await Promise.all(reads);
  }
}

/** A traced function has no paths to name its weights by, but the layer that reads one may. */
function nameByUse(value: Value, graph: Graph): string {
  const reader = graph.nodes.find((node) => node.inputs.includes(value));
  const isBias = reader?.inputs.indexOf(value) === 2 && value.shape.length === 1;
  const role = isBias ? 'bias' : 'weight';
  return reader?.origin?.layer ? `${reader.origin.layer}.${role}` : role;
}
