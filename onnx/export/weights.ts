import type { HostArray } from '../../ir/dtypes.ts';
import type { Node, Value } from '../../ir/graph.ts';
import type { Tensor } from '../../tracer/index.ts';
import { isState } from '../../tracer/internal.ts';
import type { Weight } from './body.ts';
import { Names } from './names.ts';

/** Gives each tensor that a model closes over one name, the same in every trace of it. */
export class Weights {
  private readonly known = new Map<Tensor, Weight>();
  private readonly names = new Names();
  private readonly data = new Map<Tensor, HostArray>();

  /** `value` stands for `tensor` in a graph, where `reader` is the first to read it. */
  of(tensor: Tensor, value: Value, reader: Node | undefined): Weight {
    const known = this.known.get(tensor);
    if (known) return known;
    const name = this.names.unique(value.name || nameByUse(value, reader));
    const weight = { name, read: (): HostArray => this.data.get(tensor)! };
    this.known.set(tensor, weight);
    return weight;
  }

  /** The names of those that are state, and do not train. */
  fixedNames(): string[] {
    return [...this.known].filter(([tensor]) => isState(tensor)).map(([, { name }]) => name);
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
function nameByUse(value: Value, reader: Node | undefined): string {
  const isBias = reader?.inputs.indexOf(value) === 2 && value.shape.length === 1;
  const role = isBias ? 'bias' : 'weight';
  return reader?.origin?.layer ? `${reader.origin.layer}.${role}` : role;
}
