/** No WebGPU adapter fits the request. The message says what was tried. */
export class NoAdapterError extends Error {
  override name = 'NoAdapterError';
}
