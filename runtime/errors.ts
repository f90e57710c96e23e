import { recogniseByName } from '../ir/errors.ts';

/** The GPU device is gone, and so is every tensor on it. */
export class DeviceLostError extends Error {
  override name = 'DeviceLostError';
}

/** The device could not allocate what a call needs. The call has changed nothing. */
export class OutOfMemoryError extends RangeError {
  override name = 'OutOfMemoryError';
}

[DeviceLostError, OutOfMemoryError].forEach(recogniseByName);
