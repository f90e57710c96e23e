export { applyCast, constantOf, decode, encode, scalarOf, storedAs } from './dtypes.ts';
export { applyElementwise } from './elementwise.ts';
