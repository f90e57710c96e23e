import type { Graph } from '../ir/graph.ts';
import { interpret } from '../ir/interpret.ts';
import { atLengths } from '../ir/named.ts';
import type { Lengths } from '../ir/sizes/formula.ts';
import { decode, encode } from '../ir/storage.ts';
import { printGraph } from '../ir/text/print.ts';
import type { DeviceBuffer, Executable } from '../runtime/backend.ts';
import { within } from './copies.ts';
import type { Engine } from './engine.ts';
import { Queue } from './queue.ts';

interface HostBuffer extends DeviceBuffer {
  readonly data: Uint8Array;
}

function dataOf(buffer: DeviceBuffer): Uint8Array {
  return (buffer as HostBuffer).data;
}

/** The interpreter as a device. It runs graphs as they were traced, with no pass in between. */
export function createReferenceEngine(): Engine {
  const backend = createHostMemory();
  return {
    kind: 'reference',
    backend,
    queue: new Queue(),
    *build(graph) {
      yield;
      return { source: () => printGraph(graph), load: () => load(graph, backend) };
    },
  };
}

function createHostMemory(): Engine['backend'] {
  let liveBytes = 0;
  let peakBytes = 0;
  return {
    description: 'the reference interpreter',
    allocate(bytes): HostBuffer {
      const data = new Uint8Array(bytes);
      liveBytes += bytes;
      peakBytes = Math.max(peakBytes, liveBytes);
      return { bytes, data };
    },
    free: (buffer) => void (liveBytes -= buffer.bytes),
    write: (buffer, data, offset) => dataOf(buffer).set(data, offset),
    view: dataOf,
    read: (buffer, range) => within(dataOf(buffer), range).slice(),
    copy: (from, to) => dataOf(to).set(dataOf(from)),
    memory: () => ({ liveBytes, peakBytes }),
    trim: () => {},
    dispose: () => {},
  };
}

function load(general: Graph, backend: Engine['backend']): Executable {
  const aliased = new Map(general.aliases.map(({ output, input }) => [output, input]));
  const run = (inputs: readonly DeviceBuffer[], lengths?: Lengths): DeviceBuffer[] => {
    const graph = lengths?.size ? atLengths(general, lengths) : general;
    // Copies, since a result may be an input that an earlier result is about to overwrite.
    const operands = inputs.map((buffer, i) => decode(dataOf(buffer).slice(), graph.inputs[i]));
    return interpret(graph, operands).map((result, i) => {
      const bytes = encode(result, graph.outputs[i].dtype);
      const buffer = aliased.has(i) ? inputs[aliased.get(i)!] : backend.allocate(bytes.length);
      backend.write(buffer, bytes);
      return buffer;
    });
  };
  return {
    run,
    profile: async (inputs, lengths) => ({ outputs: run(inputs, lengths), milliseconds: [] }),
    dispose: () => {},
  };
}
