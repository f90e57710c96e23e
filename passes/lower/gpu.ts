// Passes that only a GPU needs. A page fetches them when it opens one.
export { removeBranches } from './branches.ts';
export { splitLargeInputs } from './large-inputs.ts';
export { SlabPlanner } from './memory/slabs.ts';
export { sortLongScatters } from './scatters.ts';
export { joinUpdates } from './updates/join.ts';
