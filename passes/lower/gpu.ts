// Passes that only a GPU needs. A page fetches them when it opens one.
export { splitLargeInputs } from './large-inputs.ts';
export { joinUpdates } from './updates/join.ts';
