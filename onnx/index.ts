export { OnnxError } from './errors.ts';
export { exportOnnx } from './export/export.ts';
export type { AxisNames, ExportOptions } from './export/signature.ts';
export { verifyOnnx, type Verification, type VerifyOptions } from './verify.ts';
export type { InputType } from './import/description.ts';
export { importOnnx, type ImportOptions } from './import/import.ts';
export { OnnxModel, type RunOptions } from './import/model.ts';
