import {
  cpuDevice,
  gpuDevice,
  trace,
  type Compiled,
  type Device,
  type HostArray,
  type Tensor,
} from 'tracefuse';
import { adam, setup, trainStep } from 'tracefuse/train';
import type { Backend } from '../targets.ts';
import type { Problem } from './problems.ts';

export type Program = Compiled<Tensor[], Tensor>;

export interface Runnable {
  readonly program: Program;
  readonly inputs: Tensor[];
  call(): Promise<ArrayLike<number>>;
}

export async function openDevice(backend: Backend): Promise<Device> {
  if (backend === 'webgpu') return gpuDevice({ force: true, software: true });
  return cpuDevice({
    backend: backend === 'native' ? 'native' : 'wasm',
    threads: backend === 'wasm1' ? 1 : 2,
  });
}

/** Puts a problem on a device, as a training step if there is a rate. Its first call compiles it. */
export async function makeRunnable(
  problem: Problem,
  device: Device,
  learningRate?: number,
  precision?: 'bf16',
): Promise<Runnable> {
  const { model, compute } = problem;
  const inputs = await device.put(Object.values(problem.inputs));
  const program: Program =
    model && learningRate
      ? await trainStep(compute, model, setup(adam({ lr: learningRate }), model), {
          device,
          precision,
        })
      : await trace((...batch: Tensor[]) => compute(model, ...batch)).compile({ device });
  // PyTorch frees a result at once and uses its memory again, so we do too.
  let into: HostArray | undefined;
  const call = async (): Promise<HostArray> => {
    const result = await program(...inputs);
    into = await (into ? result.data({ into }) : result.data());
    result.dispose();
    return into;
  };
  return { program, inputs, call };
}
