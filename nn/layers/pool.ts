import type { Tensor } from '../../tracer/index.ts';
import { checkOptions } from '../arguments.ts';
import { adaptiveMaxPool, adaptiveMeanPool, globalMaxPool } from '../functional/pool.ts';
import { globalMeanPool, maxPool, meanPool, poolOptions } from '../functional/pool.ts';
import type { MeanPoolOptions } from '../functional/pool.ts';
import { checkWindowOptions, perAxis } from '../functional/window.ts';
import type { Pad, PerAxis, WindowOptions } from '../functional/window.ts';
import { Layer } from '../layer.ts';

function checkedLengths(name: string, what: string, lengths: PerAxis): PerAxis {
  const list = perAxis(name, what, lengths, Array.isArray(lengths) ? lengths.length : 1);
  return typeof lengths === 'number' ? lengths : list;
}

/** What the layers that slide a window share. */
abstract class Pool extends Layer {
  window: PerAxis;
  stride: PerAxis;
  pad: Pad;
  dilation: PerAxis;

  constructor(window: PerAxis, options: WindowOptions) {
    super();
    this.window = checkedLengths(new.target.name, 'window', window);
    if (Array.isArray(window)) checkWindowOptions(new.target.name, options, window.length);
    this.stride = options.stride ?? this.window;
    this.pad = options.pad ?? 0;
    this.dilation = options.dilation ?? 1;
  }

  override describe(): string {
    return `${super.describe()} ${[this.window].flat().join('×')}`;
  }
}

/** The largest value of each window. The stride is the window unless given. */
export class MaxPool extends Pool {
  constructor(window: PerAxis, options: WindowOptions = {}) {
    checkOptions('MaxPool', options, poolOptions);
    super(window, options);
  }

  forward(x: Tensor): Tensor {
    const { stride, pad, dilation } = this;
    return maxPool(x, this.window, { stride, pad, dilation });
  }
}

/** The mean of each window. The stride is the window unless given. */
export class MeanPool extends Pool {
  countPad: boolean;

  constructor(window: PerAxis, options: MeanPoolOptions = {}) {
    checkOptions('MeanPool', options, [...poolOptions, 'countPad']);
    super(window, options);
    this.countPad = options.countPad ?? true;
  }

  forward(x: Tensor): Tensor {
    const { stride, pad, dilation, countPad } = this;
    return meanPool(x, this.window, { stride, pad, dilation, countPad });
  }
}

/** The largest value of each channel. Every spatial axis stays, with length 1. */
export class GlobalMaxPool extends Layer {
  forward(x: Tensor): Tensor {
    return globalMaxPool(x);
  }
}

/** The mean of each channel. Every spatial axis stays, with length 1. */
export class GlobalMeanPool extends Layer {
  forward(x: Tensor): Tensor {
    return globalMeanPool(x);
  }
}

/** What the layers that pool to a given size share. */
abstract class AdaptivePool extends Layer {
  size: PerAxis;

  constructor(size: PerAxis) {
    super();
    this.size = checkedLengths(new.target.name, 'size', size);
  }

  override describe(): string {
    return `${super.describe()} to ${[this.size].flat().join('×')}`;
  }
}

/** Max pooling to the spatial lengths `size`, whatever the input's. */
export class AdaptiveMaxPool extends AdaptivePool {
  forward(x: Tensor): Tensor {
    return adaptiveMaxPool(x, this.size);
  }
}

/** Mean pooling to the spatial lengths `size`, whatever the input's. */
export class AdaptiveMeanPool extends AdaptivePool {
  forward(x: Tensor): Tensor {
    return adaptiveMeanPool(x, this.size);
  }
}
