export type Vector = Float64Array;

export function dot(x: Vector, y: Vector): number {
  let sum = 0;
  for (let i = 0; i < x.length; i++) sum += x[i] * y[i];
  return sum;
}

/** In place. */
export function addScaled(sum: Vector, factor: number, x: Vector): Vector {
  for (let i = 0; i < sum.length; i++) sum[i] += factor * x[i];
  return sum;
}

/** What L-BFGS knows of the Hessian: the last few moves, and how the gradient changed over each. */
export class Curvature {
  private readonly capacity: number;
  private pairs: { move: Vector; change: Vector; product: number }[] = [];

  constructor(capacity: number) {
    this.capacity = capacity;
  }

  get isEmpty(): boolean {
    return this.pairs.length === 0;
  }

  forget(): void {
    this.pairs = [];
  }

  /** A move along which the objective did not curve upwards would spoil every later direction. */
  learn(move: Vector, change: Vector): void {
    const product = dot(move, change);
    if (!(product > 1e-10 * Math.sqrt(dot(move, move) * dot(change, change)))) return;
    this.pairs = [{ move, change, product }, ...this.pairs].slice(0, this.capacity);
  }

  /** Minus the gradient, times the estimate of the Hessian's inverse. */
  directionFrom(gradient: Vector): Vector {
    const direction = gradient.map((x) => -x);
    const shares = this.pairs.map(({ move, change, product }) => {
      const share = dot(move, direction) / product;
      addScaled(direction, -share, change);
      return share;
    });
    const [latest] = this.pairs;
    if (latest) {
      const scale = latest.product / dot(latest.change, latest.change);
      for (let i = 0; i < direction.length; i++) direction[i] *= scale;
    }
    for (const [i, { move, change, product }] of [...this.pairs.entries()].reverse())
      addScaled(direction, shares[i] - dot(change, direction) / product, move);
    return direction;
  }
}
