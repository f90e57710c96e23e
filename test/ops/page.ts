import { readFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import { approximated } from './accuracy.ts';
import { arrayCases } from './array-cases.ts';
import { isDifferentiable, nameOf, results, takes, type OpCase } from './case.ts';
import { elementwiseCases } from './elementwise-cases.ts';

export interface Measured {
  readonly samples: number;
  /** By device, then by op. */
  readonly ulps: Record<string, Record<string, number>>;
}

export const pageFile = new URL('../../docs/ops.md', import.meta.url);
export const measuredFile = new URL('./measured-errors.json', import.meta.url);

/** The page, with what stands between its markers written afresh from the cases. */
export async function currentPage(): Promise<string> {
  const measured: Measured = JSON.parse(readFileSync(measuredFile, 'utf8'));
  const parts: Record<string, string> = { ops: opTables(), errors: errorTable(measured) };
  const page = readFileSync(pageFile, 'utf8').replace(
    /(<!-- generated: (\w+) -->)[^]*?(<!-- end -->)/g,
    (_, start, name, end) => [start, parts[name], end].join('\n\n'),
  );
  return format(page, { ...(await resolveConfig(pageFile)), parser: 'markdown' });
}

function opTables(): string {
  const heads = ['Op', 'Meaning', 'Floats give', 'Integers give', 'bool gives', 'Gradient'];
  return Object.entries({ Elementwise: elementwiseCases, ...arrayCases })
    .map(([title, cases]) => `### ${title}\n\n${table(heads, cases.map(rowOf))}`)
    .join('\n\n');
}

function rowOf(op: OpCase): string[] {
  const given = (['f16', 'u32', 'bool'] as const).map((dtype) => {
    const result = results[op.gives](dtype);
    if (!takes(op, dtype)) return 'an error';
    return result === dtype && op.gives !== 'bool' ? 'the same' : result;
  });
  const hasGradient = isDifferentiable(op) && !op.stopsGradient;
  return [`\`${op.usage}\``, op.meaning, ...given, hasGradient ? 'yes' : 'no'];
}

function errorTable({ samples, ulps }: Measured): string {
  const rows = approximated.map((op) => [
    `\`${nameOf(op)}\``,
    `${op.ulps}`,
    ...Object.values(ulps).map((errors) => errors[nameOf(op)].toFixed(2)),
  ]);
  const caption = `The worst error in ${samples.toLocaleString('en')} arguments:`;
  return `${caption}\n\n${table(['Op', 'Tested bound', ...Object.keys(ulps)], rows)}`;
}

function table(heads: readonly string[], rows: readonly string[][]): string {
  return [heads, heads.map(() => '---'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n');
}
