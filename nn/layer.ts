import { treeLeaves, type Tensor } from '../tracer/index.ts';
import { trainableKeys, treeNode, watchTree } from '../tracer/internal.ts';
import { enterLayer } from './calls.ts';
import { isTraining } from './mode.ts';
import { layerBrand, nameOf } from './tree/node.ts';
import { formatModel } from './tree/print.ts';

/**
 * The base of every layer. A subclass keeps tensors and sublayers in ordinary fields and defines
 * `forward`. Derivatives copy the fields, so avoid `#private` ones and arrow functions on `this`.
 */
export abstract class Layer {
  /** Set by `trainMode`, `testMode` and `autoMode`. */
  forcedMode: 'train' | 'test' | undefined = undefined;
  /** Set by `debugMode`. */
  debugging = false;

  constructor() {
    trackMethods(new.target.prototype);
  }

  // TypeScript ignores the type parameters of overloads when it checks an override. So a subclass
  // may return anything, while a call on a plain `Layer` gives a tensor.
  /** Computes the layer's output. */
  abstract forward<Output extends Tensor = Tensor>(...inputs: never[]): NoInfer<Output>;
  abstract forward<Output extends Tensor = Tensor>(...inputs: unknown[]): NoInfer<Output>;

  /** Override it to name the fields that train. Tensors in the other fields are then state. */
  trainableFields(): readonly string[] | undefined {
    return undefined;
  }

  /** Whether this call trains: inside a derivative, unless a mode was set. */
  isTraining(): boolean {
    return isTraining(this);
  }

  /** The layer in a few words, for summaries and errors. */
  describe(): string {
    return nameOf(this);
  }

  get [layerBrand](): true {
    return true;
  }

  get [treeNode](): true {
    return true;
  }

  [trainableKeys](): readonly string[] | undefined {
    const fields = this.trainableFields();
    const unknown = fields?.find((field) => !(field in this));
    if (unknown !== undefined) {
      throw new TypeError(
        `${nameOf(this)} names \`${unknown}\` as trainable, but has no such field.`,
      );
    }
    return fields;
  }

  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return formatModel(this);
  }
}

type Method = (this: Layer, ...args: unknown[]) => unknown;

const tracked = new WeakSet<object>([Layer.prototype]);

/** Wraps a subclass's methods once, which gives it paths and guards with nothing to register. */
function trackMethods(prototype: object): void {
  if (tracked.has(prototype)) return;
  tracked.add(prototype);
  for (const [name, field] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
    if (name in Layer.prototype || !isSynchronous(field.value)) continue;
    const method = field.value;
    const value: Method = function (...args) {
      // A method with no tensor to work on may build or edit the model, which debugMode must not trace.
      if (name === 'forward' || treeLeaves(args).length > 0) {
        return enterLayer(this, () => method.apply(this, args));
      }
      watchTree(this);
      return method.apply(this, args);
    };
    Object.defineProperties(value, { name: { value: name }, length: { value: method.length } });
    Object.defineProperty(prototype, name, { ...field, value });
  }
  trackMethods(Object.getPrototypeOf(prototype) as object);
}

function isSynchronous(value: unknown): value is Method {
  return typeof value === 'function' && value.constructor === Function;
}
