import { range } from '../../ir/shapes.ts';
import { FormatError, quote } from '../io/errors.ts';
import type { Row } from './rows.ts';

const totals =
  'totals?|totale|totaal|totalt|total général|sums?|summe|summa|somme|suma|soma|gesamt(summe)?|insgesamt|razem|итого|всего|合計|合计|总计|합계';
const others = 'sub-?totals?|zwischensumme|sous-total|averages?|avg|mean|median|mittelwert|moyenne';
const isTotal = new RegExp(`^(grand |overall )?(${totals})\\s*([:(].*)?$`, 'iu');
const isSummary = new RegExp(`^(grand |overall )?(${totals}|${others})\\s*([:(].*)?$`, 'iu');
const isSubtotal = /^(sub-?totals?|zwischensumme|sous-total)\b/i;

/** Keeps a spreadsheet's totals and averages from being read as examples. */
export class Summaries {
  /** The labelled rows since the last ordinary one. */
  private trailing: { readonly row: Row; readonly label: string }[] = [];
  /** Labels that ordinary rows follow, which makes them categories. */
  private readonly categories = new Set<string>();

  note(row: Row): void {
    const label = row.cells.find((cell) => /^\p{L}/u.test(cell) && isSummary.test(cell));
    if (label && isSubtotal.test(label)) throw refusal(row, label);
    if (label && !this.categories.has(label)) this.trailing.push({ row, label });
    else for (const earlier of this.trailing.splice(0)) this.categories.add(earlier.label);
  }

  /** How many of the `count` rows of `values` are data. Throws where that is unclear. */
  dataRows(values: ArrayLike<number>, count: number, width: number): number {
    const [first] = this.trailing;
    if (!first) return count;
    const rows = count - this.trailing.length;
    const addsUp = (column: number): boolean => {
      let sum = 0;
      for (let row = 0; row < rows; row++) sum += values[row * width + column] || 0;
      return sum !== 0 && Math.abs(values[rows * width + column] - sum) <= 1e-4 * Math.abs(sum);
    };
    if (isTotal.test(first.label) && range(0, width).some(addsUp)) return rows;
    throw refusal(first.row, first.label);
  }
}

function refusal({ number }: Row, label: string): FormatError {
  return new FormatError(
    `row ${number} is labelled ${quote(label)}, so it may sum up the others. Pass { skipFooter } ` +
      'with the number of last rows to leave out, or 0 to read every row.',
  );
}
