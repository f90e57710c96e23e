/** Three significant digits, without exponents. */
export function figure(value: number): string {
  return value >= 1000 ? value.toFixed(0) : String(Number(value.toPrecision(3)));
}

export function verdict(met: boolean): string {
  return met ? 'met' : 'MISSED';
}

/** A line of a Markdown table. A negative width aligns its column to the left. */
export function tableRow(cells: readonly string[], widths: readonly number[]): string {
  const padded = widths.map((width, index) =>
    width < 0 ? (cells[index] ?? '').padEnd(-width) : (cells[index] ?? '').padStart(width),
  );
  return `| ${padded.join(' | ')} |`;
}

export function tableHead(titles: readonly string[], widths: readonly number[]): string {
  const rules = widths.map((width) =>
    width < 0 ? '-'.repeat(-width) : `${'-'.repeat(width - 1)}:`,
  );
  return `\n${tableRow(titles, widths)}\n${tableRow(rules, widths)}`;
}
