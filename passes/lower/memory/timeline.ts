import type { Graph, NodeOf } from '../../../ir/graph.ts';
import type { Location, Step } from '../../../ir/program.ts';
import { times } from '../../../ir/sizes/arithmetic.ts';
import type { Size } from '../../../ir/sizes/polynomial.ts';
import { ceilDiv } from '../../../ir/sizes/rounding.ts';
import { sizeInBytes, type TensorType } from '../../../ir/types.ts';

/** Room for one value. A temporary's location is known only once every lifetime is. */
export interface Buffer {
  readonly bytes: Size;
  location?: Location;
  first: number;
  last: number;
  readonly rivals: Set<Buffer>;
  /** Set on a stretch of another buffer, which has the lifetime and the rivals for both. */
  within?: { readonly whole: Buffer; readonly offset: number; readonly bytes: number };
  parts?: readonly Buffer[];
}

export function wholeOf(buffer: Buffer): Buffer {
  return buffer.within?.whole ?? buffer;
}

/** A step that waits for its buffers' locations. */
export type PendingStep = () => Step<Size>;

/** Records steps in order, and with them when each temporary is first and last used. */
export class Timeline {
  readonly kernels: NodeOf<'fused'>[] = [];
  readonly constants: Uint8Array[] = [];
  /** The last argument of each kernel that has named axes. */
  readonly lengths: Pick<Buffer, 'location'> = {};
  private readonly buffers: Buffer[] = [];
  private steps: PendingStep[] = [];
  private touched = new Set<Buffer>();
  private now = 0;

  get temporaries(): Buffer[] {
    return this.buffers.filter((buffer) => !buffer.location && buffer.first <= buffer.last);
  }

  buffer(type: TensorType, location?: Location): Buffer {
    const bytes = times(ceilDiv(sizeInBytes(type), 4), 4);
    const buffer = { bytes, location, first: Infinity, last: -Infinity, rivals: new Set<Buffer>() };
    this.buffers.push(buffer);
    return buffer;
  }

  /** Makes `parts` the stretches of `whole` between `starts`. */
  divide(whole: Buffer, starts: readonly number[], parts: readonly Buffer[]): void {
    whole.parts = parts;
    parts.forEach((part, i) => {
      part.location = undefined;
      part.within = { whole, offset: starts[i], bytes: starts[i + 1] - starts[i] };
    });
  }

  dispatch(node: NodeOf<'fused'>, args: readonly Buffer[]): void {
    const kernel = this.kernels.push(node) - 1;
    const layers = layersOf(node.regions[0]);
    const overwritten = node.attrs.tied.map(([, operand]) => args[operand]);
    for (const written of [...overwritten, ...args.slice(node.inputs.length)])
      opposeTo(written, args);
    const all = node.attrs.lengths ? [...args, this.lengths] : args;
    this.add(args, () => ({ kind: 'dispatch', kernel, args: all.map(locate), layers }));
  }

  copy(from: Buffer, to: Buffer): void {
    if (from === to || from.bytes === 0) return;
    if (wholeOf(from) === wholeOf(to)) {
      const between = this.buffer({ dtype: 'u8', shape: [from.bytes] });
      this.copy(from, between);
      return this.copy(between, to);
    }
    opposeTo(to, [from]);
    this.add([from, to], () => ({
      kind: 'copy',
      from: locate(from),
      to: locate(to),
      bytes: from.bytes,
    }));
  }

  /** Starts a buffer's life, with no step. */
  reserve(buffer: Buffer): void {
    this.touch([buffer]);
  }

  repeat(count: number, build: () => void, condition?: Buffer): void {
    const [start, outer] = [this.now, this.touched];
    this.touched = new Set();
    if (condition) this.touch([condition]);
    const steps = this.record(build);
    // What the body takes from before the loop, it needs again in the next round.
    const fromBefore = [...this.touched].filter((buffer) => buffer.first < start);
    this.touched = outer;
    this.add(fromBefore, () => ({
      kind: 'repeat',
      count,
      steps: steps(),
      ...(condition && { condition: locate(condition) }),
    }));
  }

  branch(condition: Buffer, buildIfTrue: () => void, buildIfFalse: () => void): void {
    this.touch([condition]);
    const [ifTrue, ifFalse] = [buildIfTrue, buildIfFalse].map((build) => this.record(build));
    this.add([], () => ({
      kind: 'branch',
      condition: locate(condition),
      ifTrue: ifTrue(),
      ifFalse: ifFalse(),
    }));
  }

  record(build: () => void): () => Step<Size>[] {
    const outer = this.steps;
    const steps: PendingStep[] = (this.steps = []);
    build();
    this.steps = outer;
    return () => steps.map((step) => step());
  }

  private add(buffers: readonly Buffer[], step: PendingStep): void {
    this.touch(buffers);
    this.steps.push(step);
  }

  private touch(buffers: readonly Buffer[]): void {
    for (const buffer of buffers.map(wholeOf)) {
      buffer.first = Math.min(buffer.first, this.now);
      buffer.last = this.now;
      this.touched.add(buffer);
    }
    this.now++;
  }
}

function opposeTo(written: Buffer, others: readonly Buffer[]): void {
  for (const other of others.map(wholeOf)) {
    wholeOf(written).rivals.add(other);
    other.rivals.add(wholeOf(written));
  }
}

function locate({ location, within }: Pick<Buffer, 'location' | 'within'>): Location {
  if (!within) return location!;
  const { space, index, offset = 0 } = within.whole.location!;
  return { space, index, offset: offset + within.offset, bytes: within.bytes };
}

/** Layers share equal constants, so only work on data says where a kernel came from. */
function layersOf({ inputs, nodes }: Graph): string[] {
  const data = new Set(inputs);
  const layers = new Set<string>();
  for (const node of nodes) {
    if (!node.inputs.some((input) => data.has(input))) continue;
    for (const output of node.outputs) data.add(output);
    if (node.origin?.layer) layers.add(node.origin.layer);
  }
  return [...layers];
}
