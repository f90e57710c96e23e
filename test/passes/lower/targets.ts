export const targets = {
  wasm: {
    language: 'wasm',
    lanes: 4,
    registers: 13,
    fusedMultiplyAdd: false,
    threads: 2,
    features: [],
  },
  webgpu: {
    language: 'wgsl',
    hardware: false,
    maxBindings: 8,
    maxBindingBytes: 2 ** 27,
    maxWorkgroupSize: 128,
    maxWorkgroupBytes: 2 ** 14,
    features: [],
  },
};
