// Firefox tells of a GPU's finished work from a timer. This imitates that on any WebGPU device.
import { setTimeout } from 'node:timers/promises';
import { randn, type Tensor, toGpuDevice } from 'tracefuse';
import { Dense, mse } from 'tracefuse/nn';
import { adam, evaluate, setup, train } from 'tracefuse/train';
import { openDevice } from '../ours/compile.ts';
import { type Findings, millisecondsOf } from './finding.ts';

const [tick, steps] = [100, 200];

function delay<Name extends string>(
  object: Record<Name, (...args: never[]) => Promise<unknown>>,
  name: Name,
): void {
  const own = object[name].bind(object);
  const value = (...args: never[]): Promise<unknown> =>
    own(...args).then(() => setTimeout(tick - (performance.now() % tick)));
  Object.defineProperty(object, name, { value });
}

export async function* latency(): Findings {
  const device = await openDevice('webgpu');

  const gpu = toGpuDevice(device);
  const createBuffer = gpu.createBuffer.bind(gpu);
  delay(gpu.queue, 'onSubmittedWorkDone');
  Object.defineProperty(gpu, 'createBuffer', {
    value(description: GPUBufferDescriptor): GPUBuffer {
      const buffer = createBuffer(description);
      delay(buffer, 'mapAsync');
      return buffer;
    },
  });
  const model = new Dense(8, 1);
  const loss = (m: Dense, x: Tensor, y: Tensor): Tensor => mse(m.forward(x), y);
  const batches = Array(steps).fill([randn([4, 8]), randn([4, 1])]);
  const [, { seconds }] = await train(loss, model, batches, setup(adam(), model), {
    device,
    epochs: 2,
    progress: false,
  });
  yield {
    measure: 'A small step of train, with work reported every 100 ms, in ms',
    value: (1000 * seconds) / steps,
    atMost: 15,
  };
  yield {
    measure: 'The same of evaluate',
    value: (await millisecondsOf(() => evaluate(loss, model, batches, { device }))) / steps,
    atMost: 15,
  };
}
