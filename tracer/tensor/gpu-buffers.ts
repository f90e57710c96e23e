import { after } from '../../device/eventually.ts';
import { enqueue } from '../../device/queue.ts';
import { Storage } from '../../device/storage.ts';
import { Variable } from '../../device/variable.ts';
import { paddedBytes } from '../../ir/storage.ts';
import { bytesOf, type Shape } from '../../ir/types.ts';
import type { WebGpuBackend } from '../../runtime/webgpu/backend.ts';
import { Cell } from '../cell.ts';
import { deviceFor, type Device } from '../devices/device.ts';
import { typeFor, type DTypeOption } from './creation.ts';
import { cellOf } from './operands.ts';
import { Tensor } from './tensor.ts';

function webGpuBackend(name: string, device: Device): WebGpuBackend {
  if (device.kind === 'webgpu') return device.engine.backend as WebGpuBackend;
  throw new TypeError(
    `${name}: needs a WebGPU device, not ${device}. See gpuDevice and device.put.`,
  );
}

/** The GPUDevice behind a device, for making buffers and running shaders of your own. */
export function toGpuDevice(device: Device): GPUDevice {
  return webGpuBackend('toGpuDevice', device).device;
}

/** A tensor on your buffer, with no copy. The buffer stays yours, and must outlive the tensor. */
export function fromGpuBuffer(
  device: Device,
  buffer: GPUBuffer,
  shape: Shape,
  dtype?: DTypeOption,
): Tensor {
  const type = typeFor('fromGpuBuffer', shape, dtype);
  const storage = new Storage();
  const bytes = paddedBytes(bytesOf(type));
  storage.receive(device.engine, webGpuBackend('fromGpuBuffer', device).wrap(buffer, bytes));
  return new Tensor(new Cell(new Variable(type, storage, device.engine)));
}

/** The buffer that holds a GPU tensor, with no copy. Valid while the tensor is alive, unmoved and unassigned. */
export async function toGpuBuffer(tensor: Tensor): Promise<GPUBuffer> {
  const { engine, storage } = cellOf('toGpuBuffer', tensor).variable;
  const device = deviceFor(engine);
  const backend = webGpuBackend('toGpuBuffer', device);
  const claim = { reads: storage.queuesInto([device.engine.queue]), writes: [storage.queue] };
  return enqueue(claim, () =>
    after(storage.bufferOn(device.engine), (resident) => {
      // The caller may write to it, and then no other copy would be true.
      storage.settleOn(device.engine);
      storage.markOverwritten();
      return backend.unwrap(resident);
    }),
  );
}
