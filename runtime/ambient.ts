/// <reference lib="esnext.disposable" preserve="true" />
/* eslint-disable @typescript-eslint/no-empty-object-type */

// Our declarations name these, and a user's project may have no WebGPU types. Where it has them,
// from the DOM library or from @webgpu/types, these merge with them and add nothing.
declare global {
  interface GPU {}
  interface GPUAdapter {}
  interface GPUAdapterInfo {}
  interface GPUBuffer {
    label: string;
  }
  interface GPUDevice {
    label: string;
  }
}

export {};
