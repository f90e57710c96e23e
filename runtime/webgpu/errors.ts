/** No WebGPU adapter fits the request. The message says what was tried. */
export class NoAdapterError extends Error {
  override name = 'NoAdapterError';
}

/** The GPU device is gone, and so is every tensor on it. */
export class DeviceLostError extends Error {
  override name = 'DeviceLostError';
}

/** The device could not allocate what a call needs. The call has changed nothing. */
export class OutOfMemoryError extends Error {
  override name = 'OutOfMemoryError';
}
