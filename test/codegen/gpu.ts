/** A hardware GPU with WebGPU's least limits. */
export const gpu = {
  language: 'wgsl',
  hardware: true,
  maxBindings: 8,
  maxBindingBytes: 2 ** 30,
  maxWorkgroupSize: 256,
  maxWorkgroupBytes: 2 ** 14,
  features: [],
};
