// Usage: node scripts/stamp.js [FILE]
// Prints a digest of the compiler's sources, or writes it as the module that replaces compiler/stamp.ts.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';

const root = new URL('../', import.meta.url);
const files = ['ir', 'passes', 'codegen', 'compiler'].flatMap((folder) =>
  readdirSync(new URL(folder, root), { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => `${folder}/${name}`),
);
const hash = createHash('sha256');
for (const file of files.sort()) hash.update(readFileSync(new URL(file, root))).update('\0');
const stamp = hash.digest('hex');

if (process.argv[2]) writeFileSync(process.argv[2], `export const stamp = '${stamp}';\n`);
else process.stdout.write(stamp);
