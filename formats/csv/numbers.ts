export type DecimalMark = '.' | ',';

function numberPattern(decimal: string, grouping: string): RegExp {
  const whole = `\\d+|[1-9]\\d{0,2}(?:[${grouping}'’\\s]\\d{3})+`;
  return new RegExp(
    `^[+−-]?(?:(?:${whole})(?:[${decimal}]\\d*)?|[${decimal}]\\d+)(?:e[+-]?\\d+)?$`,
    'i',
  );
}

const patterns = { '.': numberPattern('.', ','), ',': numberPattern(',', '.') };
const groupings = { '.': /[,'’\s]/g, ',': /[.'’\s]/g };

const words = new Map([
  ['nan', NaN],
  ['inf', Infinity],
  ['+inf', Infinity],
  ['-inf', -Infinity],
  ['infinity', Infinity],
  ['+infinity', Infinity],
  ['-infinity', -Infinity],
  ['true', 1],
  ['false', 0],
]);

/** Stricter than `Number`, which takes an empty cell for 0 and `0x10` for 16. */
export function parseNumber(cell: string, mark: DecimalMark): number | undefined {
  if (!patterns[mark].test(cell)) return words.get(cell.toLowerCase());
  const plain = Number(cell);
  if (mark === '.' && !Number.isNaN(plain)) return plain;
  return Number(cell.replace(groupings[mark], '').replace(',', '.').replace('−', '-'));
}

export function isNumber(cell: string): boolean {
  return parseNumber(cell, '.') !== undefined || parseNumber(cell, ',') !== undefined;
}

export function isMissing(cell: string): boolean {
  return /^(|na|n\/a|#n\/a|null|none|\?|-)$/i.test(cell);
}

/** The decimal mark that a cell proves: `1,5` has a comma, while `1,500` and `15` prove nothing. */
export function markOf(cell: string): DecimalMark | undefined {
  const point = patterns['.'].test(cell);
  if (point === patterns[','].test(cell)) return undefined;
  return point ? '.' : ',';
}
