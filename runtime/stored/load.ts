import { fixPort, noLengths } from '../../ir/fixed-program.ts';
import type { Port } from '../../ir/program.ts';
import { formatFormula, type Formula, type Lengths } from '../../ir/sizes/formula.ts';
import type { Demands } from '../../ir/sizes/lengths.ts';
import { decode } from '../../ir/storage.ts';
import type { TensorType } from '../../ir/types.ts';
import type { Backend, BackendKind, DeviceBuffer, Eventually, Executable } from '../backend.ts';
import { type StoredProgram, unseal } from './container.ts';
import { type LoadOptions, openBackend } from './devices.ts';
import { lengthsFor } from './lengths.ts';
import { type Leaf, match, rebuild, type Structure } from './structure.ts';
import { argumentBytes, type ProgramTensor, resultTensor } from './values.ts';

/** A function that `loadProgram` gives. Calls take effect in order, awaited or not. */
export interface LoadedProgram<Result = ProgramTensor> extends Disposable {
  /** Takes the traced function's arguments, with a tensor or a typed array for each tensor. */
  (...args: unknown[]): Promise<Result>;
  /** The tensors among its arguments, in order. In a shape, a named axis shows as its name. */
  readonly inputs: readonly TensorType[];
  readonly device: BackendKind;
  /** Frees its memory and threads once the calls made so far have run. */
  dispose(): void;
}

const abandoned = new FinalizationRegistry<Instance>((instance) => instance.dispose());

/**
 * Runs what a compiled function's `serialize()` wrote, with no compiler. A program is code: load
 * one only from a source that you trust.
 */
export async function loadProgram<Result = ProgramTensor>(
  bytes: Uint8Array | ArrayBuffer,
  options: LoadOptions = {},
): Promise<LoadedProgram<Result>> {
  if (!(bytes instanceof Uint8Array || bytes instanceof ArrayBuffer)) {
    throw new TypeError('loadProgram takes the bytes that `await compiled.serialize()` gave.');
  }
  const stored = unseal(bytes instanceof Uint8Array ? bytes : new Uint8Array(bytes));
  const backend = await openBackend(stored.program, options);
  try {
    return functionOf(new Instance(stored, backend, await backend.load(stored.program)));
  } catch (error) {
    backend.dispose();
    throw error;
  }
}

function functionOf<Result>(instance: Instance): LoadedProgram<Result> {
  const call = (...args: unknown[]): Promise<Result> => instance.call(args) as Promise<Result>;
  const dispose = (): void => instance.dispose();
  abandoned.register(call, instance);
  const { inputs, backend } = instance;
  return Object.assign(call, { inputs, device: backend.kind, dispose, [Symbol.dispose]: dispose });
}

/** Keeps nothing of the file, so that its bytes can be collected. */
class Instance {
  readonly backend: Backend;
  readonly inputs: readonly TensorType[];
  private readonly ports: readonly Port<Formula>[];
  private readonly outputs: readonly Port<Formula>[];
  private readonly demands: Demands | undefined;
  private readonly faults: readonly string[] | undefined;
  private readonly parameters: Structure;
  private readonly result: Structure;
  private readonly executable: Executable;
  private readonly state: DeviceBuffer[];
  /** Settles when the calls made so far have. It never rejects. */
  private queue: Promise<unknown> = Promise.resolve();
  private isDisposed = false;

  constructor(stored: StoredProgram, backend: Backend, executable: Executable) {
    const { inputs, outputs } = stored.program;
    this.backend = backend;
    this.ports = inputs.slice(0, inputs.length - stored.state.length);
    this.inputs = this.ports.map(({ dtype, shape }) => ({
      dtype,
      shape: shape.map(
        (length) => (typeof length === 'object' ? formatFormula(length) : length) as number,
      ),
    }));
    this.demands = stored.demands;
    this.faults = stored.faults;
    this.outputs = outputs;
    this.parameters = stored.parameters;
    this.result = stored.result;
    this.executable = executable;
    this.state = stored.state.map((bytes) => this.upload(bytes));
  }

  async call(args: readonly unknown[]): Promise<unknown> {
    if (this.isDisposed) throw new Error('This program has been disposed.');
    const leaves: Leaf[] = [];
    match(this.parameters, args, 'arguments', leaves);
    const lengths = this.demands ? lengthsFor(leaves, this.ports, this.demands) : noLengths;
    const reading = Promise.all(
      this.ports.map(async (port, at) => argumentBytes(leaves[at], fixPort(port, lengths))),
    );
    // A bad argument is reported below, when this call's turn comes.
    reading.catch(() => {});
    const finished = this.queue.then(async () => this.run(await reading, lengths));
    this.queue = finished.catch(() => {});
    return finished;
  }

  dispose(): void {
    if (this.isDisposed) return;
    this.isDisposed = true;
    void this.queue.then(() => {
      this.executable.dispose();
      this.backend.dispose();
    });
  }

  private async run(args: readonly Uint8Array[], lengths: Lengths): Promise<unknown> {
    const { backend, state } = this;
    const temporary: DeviceBuffer[] = [];
    try {
      for (const bytes of args) temporary.push(this.upload(bytes));
      const outputs = await this.executable.run([...temporary, ...state], lengths);
      const kept = new Set([...temporary, ...state]);
      temporary.push(...outputs.filter((buffer) => !kept.has(buffer)));

      if (this.faults) {
        const [verdict] = decode(await backend.read(outputs.at(-1)!), { dtype: 'i32', shape: [] });
        if (this.faults[verdict]) throw new RangeError(this.faults[verdict]);
      }
      const reads = new Map<number, Eventually<Uint8Array>>();
      rebuild(this.result, (at) => reads.set(at, backend.read(outputs[at])));
      const tensors = await Promise.all(
        [...reads].map(
          async ([at, bytes]) =>
            [at, resultTensor(fixPort(this.outputs[at], lengths), await bytes)] as const,
        ),
      );
      const byOutput = new Map(tensors);
      return rebuild(this.result, (at) => byOutput.get(at));
    } finally {
      for (const buffer of temporary) backend.free(buffer);
    }
  }

  private upload(bytes: Uint8Array): DeviceBuffer {
    const buffer = this.backend.allocate(bytes.length);
    this.backend.write(buffer, bytes);
    return buffer;
  }
}
