import { trimEngine } from '../../device/eager.ts';
import type { DeviceKind, Engine } from '../../device/engine.ts';
import { defaultEngine } from '../../device/engines.ts';
import { moveVariables } from '../../device/variable.ts';
import { describe } from '../../ir/describe.ts';
import { TraceError } from '../../ir/errors.ts';
import type { MemoryUse } from '../../runtime/backend.ts';
import { isLeaf, type Leaf } from '../outline/leaf.ts';
import { treeNode } from '../outline/nodes.ts';
import { Outline } from '../outline/outline.ts';
import { isTracing } from '../tracing/context.ts';

/** A source of batches, such as a DataLoader, that knows best how to read ahead. */
interface Prefetching<Batches> {
  prefetchTo(device: Device): Batches;
}

type Batches<T> = Iterable<T> | AsyncIterable<T>;

/** A processor and its memory. Get one from `cpuDevice`, `gpuDevice` or `listDevices`. */
export class Device {
  /** @internal */
  readonly engine: Engine;

  /** @internal */
  constructor(engine: Engine) {
    this.engine = engine;
  }

  /** The name that `compile({ device })` knows this kind of device by. */
  get kind(): DeviceKind {
    return this.engine.kind;
  }

  /** The processor or adapter, for people. */
  get description(): string {
    return this.engine.backend.description;
  }

  /**
   * The tree on this device, with its ties. Layers and optimisers are moved in place, and loose
   * tensors are copied. Batches come back as an async iterable that uploads one ahead, and frees
   * each when the next is taken.
   */
  put<Result>(batches: Prefetching<Result>): Result;
  put<Tree extends readonly unknown[] | ReadonlyMap<unknown, unknown>>(tree: Tree): Promise<Tree>;
  put<Batch>(batches: Generator<Batch> | AsyncIterable<Batch>): AsyncIterable<Batch>;
  put<Tree>(tree: Tree): Promise<Tree>;
  put(value: unknown): unknown {
    if (isTracing()) {
      throw new TraceError('put: tensors cannot move while tracing. Use compile({ device }).');
    }
    const source = Object(value) as Partial<Prefetching<unknown>>;
    if (typeof source.prefetchTo === 'function') return source.prefetchTo(this);
    const tree = new Outline(value, isLeaf);
    const isIterable = Symbol.iterator in source || Symbol.asyncIterator in source;
    const isContainer = Array.isArray(value) || value instanceof Map || ArrayBuffer.isView(value);
    const isStream =
      isIterable && !isContainer && typeof value === 'object' && tree.leaves.length === 0;
    return isStream ? this.stream(value as Batches<unknown>) : this.move(tree);
  }

  /** The bytes that tensors and programs hold here now, and the most that were ever in use. */
  memory(): MemoryUse {
    return this.engine.backend.memory();
  }

  /** Frees unreachable tensors and the programs of ops outside `trace`, and gives back pooled memory. */
  trim(): Promise<void> {
    return trimEngine(this.engine);
  }

  toString(): string {
    return `${this.kind} (${this.description})`;
  }

  /** @internal */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `Device ${this.toString()}`;
  }

  /** @internal */
  get [treeNode](): boolean {
    return false;
  }

  private async move<Tree>(tree: Outline<Leaf, Tree>): Promise<Tree> {
    const inPlace = new Set(tree.places.flatMap((place) => (place.isInInstance ? place.leaf : [])));
    const leaves = tree.leaves.map((leaf, i) => (inPlace.has(i) ? leaf : this.copyOf(leaf)));
    try {
      await moveVariables(
        this.engine,
        leaves.map(({ cell }) => cell.variable),
      );
    } catch (error) {
      leaves.forEach(({ cell }, i) => inPlace.has(i) || cell.dispose());
      throw error;
    }
    return tree.rebuild(leaves, { keepsInstances: true });
  }

  private copyOf(leaf: Leaf): Leaf {
    const copy = leaf.clone();
    const { cell } = copy;
    cell.marks = leaf.cell.marks;
    if (cell.variable.engine !== this.engine) cell.variable.unshare();
    return copy;
  }

  private async *stream<Batch>(batches: Batches<Batch>): AsyncGenerator<Batch> {
    const held: Batch[] = [];
    const free = (batch: Batch | undefined): void => {
      const { leaves, places } = new Outline(batch, isLeaf);
      for (const { leaf, isInInstance } of places) if (!isInInstance) leaves[leaf].cell.dispose();
    };
    try {
      for await (const batch of batches) {
        if (held.push(await this.move(new Outline(batch, isLeaf))) < 2) continue;
        yield held[0];
        free(held.shift());
      }
      if (held.length > 0) yield held[0];
    } finally {
      held.forEach(free);
    }
  }
}

const devices = new WeakMap<Engine, Device>();

/** The one Device for an engine, or for the default one. */
export function deviceFor(engine: Engine = defaultEngine()): Device {
  let device = devices.get(engine);
  if (!device) devices.set(engine, (device = new Device(engine)));
  return device;
}

/** The device that a tree's tensors are on. If they are on several, the error says which are where. */
export function getDevice(tree: unknown): Device {
  const { leaves, paths } = new Outline(tree, isLeaf);
  if (leaves.length === 0) throw new TypeError(`getDevice: ${describe(tree)} holds no tensor.`);
  const pathsOn = new Map<Device, string[]>();
  leaves.forEach(({ cell }, i) => {
    const device = deviceFor(cell.concrete?.engine);
    if (!pathsOn.has(device)) pathsOn.set(device, []);
    pathsOn.get(device)!.push(paths[i]);
  });
  if (pathsOn.size === 1) return [...pathsOn.keys()][0];
  const lines = [...pathsOn].map(([device, on]) => {
    const more = on.length > 8 ? ` and ${on.length - 8} more` : '';
    return `  ${device}: ${on.slice(0, 8).join(', ')}${more}`;
  });
  throw new Error(
    `getDevice: the tensors are on several devices. Gather them with device.put(tree).\n${lines.join('\n')}`,
  );
}
