export { DeviceLostError, OutOfMemoryError } from './errors.ts';
export type { LoadOptions } from './stored/devices.ts';
export { loadProgram, type LoadedProgram } from './stored/load.ts';
export type { ProgramTensor } from './stored/values.ts';
