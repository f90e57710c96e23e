import type { Tensor } from '../../tracer/index.ts';
import { checkSizes } from '../arguments.ts';
import { checkUpsampleOptions, pixelShuffle, upsample } from '../functional/resample.ts';
import type { UpsampleOptions } from '../functional/resample.ts';
import type { PerAxis } from '../functional/window.ts';
import { Layer } from '../layer.ts';

/** Resizes the spatial axes: `new Upsample(2)`, or `new Upsample({ size, mode: 'linear' })`. */
export class Upsample extends Layer {
  options: UpsampleOptions;

  constructor(scale: PerAxis, options?: Omit<UpsampleOptions, 'scale' | 'size'>);
  constructor(options: UpsampleOptions);
  constructor(first: PerAxis | UpsampleOptions, options: UpsampleOptions = {}) {
    super();
    const isScale = typeof first === 'number' || Array.isArray(first);
    this.options = isScale ? { scale: first, ...options } : { ...(first as UpsampleOptions) };
    checkUpsampleOptions('Upsample', this.options);
  }

  forward(x: Tensor): Tensor {
    return upsample(x, this.options);
  }

  override describe(): string {
    const { scale, size, mode = 'nearest' } = this.options;
    const target = `${size ? 'to' : 'by'} ${[size ?? scale].flat().join('×')}`;
    return `${super.describe()} ${target}, ${mode}`;
  }
}

/** Trades channels for resolution: `[N, C * factor², H, W]` to `[N, C, H * factor, W * factor]`. */
export class PixelShuffle extends Layer {
  factor: number;

  constructor(factor: number) {
    super();
    checkSizes('new PixelShuffle(factor)', { factor });
    this.factor = factor;
  }

  forward(x: Tensor): Tensor {
    return pixelShuffle(x, this.factor);
  }

  override describe(): string {
    return `${super.describe()} ${this.factor}`;
  }
}
