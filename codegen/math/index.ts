export { applyCast, constantOf, decode, encode, storedAs } from './dtypes.ts';
export { applyElementwise } from './elementwise.ts';
