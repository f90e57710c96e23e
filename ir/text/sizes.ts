import { minus, plus, times } from '../sizes/arithmetic.ts';
import { axisSize, type Size } from '../sizes/polynomial.ts';
import { isAtMost } from '../sizes/order.ts';
import { floorDiv, lesser } from '../sizes/rounding.ts';
import { maxElements } from '../types.ts';
import type { Tokens } from './tokens.ts';

const maxDepth = 100;

/** Reads sizes such as `2*(time/2)+1`, where `/` rounds down, and the axes that they name. */
export class SizeParser {
  private readonly tokens: Tokens;
  private readonly axes = new Map<string, Size>();

  constructor(tokens: Tokens) {
    this.tokens = tokens;
  }

  /** Lines such as `axis time [1,512]`. An axis with none has any length from 1. */
  declarations(): void {
    const { tokens } = this;
    while (tokens.accept('axis')) {
      const start = tokens.peek();
      const name = tokens.text("an axis's name");
      const bounds = tokens.enclosed('[', ']', () => Number(tokens.take('number', 'a bound').text));
      const [min, max] = bounds;
      const areBounds = bounds.length === 2 && bounds.every(Number.isInteger);
      if (!areBounds || min < 0 || max < min || max > maxElements || this.axes.has(name)) {
        throw tokens.error(start, 'an axis is declared once, with its least and greatest length.');
      }
      this.axes.set(name, axisSize({ name, min, max }));
    }
  }

  size(depth = 0): Size {
    const { tokens } = this;
    if (depth > maxDepth)
      throw tokens.error(tokens.peek(), `this nests more than ${maxDepth} deep.`);
    let sum = tokens.accept('-') ? minus(0, this.product(depth)) : this.product(depth);
    for (;;) {
      if (tokens.accept('-')) sum = minus(sum, this.product(depth));
      else if (tokens.accept('+') || /^-\d/.test(tokens.peek().text)) {
        sum = plus(sum, this.product(depth));
      } else return sum;
    }
  }

  private product(depth: number): Size {
    const { tokens } = this;
    let product = this.factor(depth);
    for (;;) {
      const start = tokens.peek();
      if (tokens.accept('*')) product = times(product, this.factor(depth));
      else if (tokens.accept('/')) {
        const divisor = this.factor(depth);
        if (isAtMost(divisor, 0)) throw tokens.error(start, 'a divisor must be positive.');
        product = floorDiv(product, divisor);
      } else return product;
    }
  }

  private factor(depth: number): Size {
    const { tokens } = this;
    const start = tokens.peek();
    if (start.kind === 'number') return Number(tokens.take('number', 'a length').text);
    const isMinimum = tokens.accept('min');
    if (isMinimum || start.text === '(') {
      const sizes = tokens.enclosed('(', ')', () => this.size(depth + 1));
      if (sizes.length === (isMinimum ? 2 : 1)) return sizes.reduce(lesser);
      throw tokens.error(start, `expected ${isMinimum ? 'two sizes' : 'one size'} here.`);
    }
    const name = tokens.text('a length');
    return this.axes.get(name) ?? axisSize({ name, min: 1, max: maxElements });
  }
}
