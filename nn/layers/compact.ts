import type { Tensor } from '../../tracer/index.ts';
import { describe } from '../../tracer/internal.ts';
import { checkOptions } from '../arguments.ts';
import { Layer } from '../layer.ts';

export interface CompactOptions<Fields> {
  /** What summaries and errors call the layer. */
  readonly name?: string;
  /** The fields that train: all unless given. */
  readonly trainable?: readonly (keyof Fields & string)[];
}

/** A layer with the given fields and `forward`. */
export type Compact<Fields, Inputs extends unknown[], Output> = {
  forward(...inputs: Inputs): Output;
} & Fields &
  Omit<Layer, 'forward'>;

/** A layer without a class. `forward` must reach the fields through `self`, its first argument. */
export function compact<Fields extends object, Output, Inputs extends unknown[] = [x: Tensor]>(
  fields: Fields,
  forward: (self: Fields & Layer, ...inputs: Inputs) => Output,
  options: CompactOptions<Fields> = {},
): Compact<Fields, Inputs, Output> {
  checkOptions('compact', options, ['name', 'trainable']);
  if (typeof fields !== 'object' || typeof forward !== 'function') {
    throw new TypeError(
      `Call it as compact({ ...fields }, (self, x) => ...), not with ${describe(fields)} and ${describe(forward)}.`,
    );
  }
  const layer = new (class Compact extends Layer {
    forward(...inputs: Inputs): Output {
      return forward(this as Fields & this, ...inputs);
    }

    override trainableFields(): readonly string[] | undefined {
      return options.trainable;
    }

    override describe(): string {
      return options.name ?? 'Compact';
    }
  })();
  const reserved = Object.keys(fields).find((key) => key in layer);
  if (reserved !== undefined) {
    throw new TypeError(
      `compact: every layer has a \`${reserved}\`, so name that field otherwise.`,
    );
  }
  return Object.assign(layer, fields);
}
