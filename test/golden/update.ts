import { writeFileSync } from 'node:fs';
import { outcomeOf, readCases, unchanged } from './cases.ts';

for (const golden of readCases()) {
  const outcome = outcomeOf(golden);
  const path = `${golden.folder}/${golden.name}`;
  if (outcome === golden.expected) continue;
  if (golden.expected === unchanged) {
    console.error(`${path} must not change, but does. Delete its last line to allow that.`);
    process.exitCode = 1;
  } else {
    writeFileSync(golden.url, golden.given + outcome);
    console.log(`Rewrote ${path}`);
  }
}
