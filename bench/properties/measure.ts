import type { Flags } from '../harness/flags.ts';
import { figure, tableHead, tableRow, verdict } from '../harness/table.ts';
import { openDevice } from '../ours/compile.ts';
import { properties } from './properties.ts';

/** On Wasm, for which the targets are set, unless one other backend is named. */
export async function measureProperties(names: readonly string[], flags: Flags): Promise<void> {
  const backend = flags.backends.length === 1 ? flags.backends[0] : 'wasm';
  const setting = { backend, device: await openDevice(backend), budgetMs: flags.budgetMs };
  const widths = [-58, 8, 8, -7];
  console.log(tableHead([`on ${backend}`, 'result', 'target', ''], widths));
  for (const name of names) {
    for await (const { measure, value, atMost, atLeast } of properties[name](setting)) {
      const target = atMost === undefined ? `≥ ${atLeast}` : `≤ ${atMost}`;
      const met = value <= (atMost ?? Infinity) && value >= (atLeast ?? -Infinity);
      console.log(tableRow([measure, figure(value), target, verdict(met)], widths));
    }
  }
}
