// Measures one property, and prints its rows of the table. Arguments: name, backend, budget in ms.
import { figure, tableRow, verdict } from '../harness/table.ts';
import { openDevice } from '../ours/compile.ts';
import type { Backend } from '../targets.ts';
import { findingWidths } from './finding.ts';
import { properties } from './properties.ts';

const [name, backend, budget] = process.argv.slice(2) as [string, Backend, string];
const setting = { backend, device: await openDevice(backend), budgetMs: Number(budget) };
for await (const { measure, value, atMost, atLeast } of properties[name](setting)) {
  const target = atMost !== undefined ? `≤ ${atMost}` : atLeast !== undefined ? `≥ ${atLeast}` : '';
  const met = value <= (atMost ?? Infinity) && value >= (atLeast ?? -Infinity);
  console.log(tableRow([measure, figure(value), target, target && verdict(met)], findingWidths));
}
