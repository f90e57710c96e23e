// As much of AVA as the op table uses, for Deno.
import assert from 'node:assert/strict';

const t = { deepEqual: assert.deepEqual, is: assert.equal };

export const tests = [];
export default { serial: (title, body, ...args) => tests.push([title, () => body(t, ...args)]) };
