import { concat, type Tensor, where } from '../../tracer/index.ts';
import { fuse, isFloat } from '../../tracer/internal.ts';
import { checkOptions } from '../arguments.ts';
import { widen } from '../functional/precision.ts';
import { checkChannels, misfit } from '../misfit.ts';
import { drawWithin, type Spread } from './draws.ts';

/** The first three are factors around 1. */
export interface ColorJitterOptions {
  readonly brightness?: Spread;
  readonly contrast?: Spread;
  readonly saturation?: Spread;
  /** A shift, as a share of the colour wheel. */
  readonly hue?: Spread;
}

const changes: Record<keyof ColorJitterOptions, (x: Tensor, amount: Tensor) => Tensor> = {
  brightness: (x, factor) => x.mul(factor),
  contrast: (x, factor) => awayFrom(grey(x).mean([2, 3], { keepDims: true }), x, factor),
  saturation: (x, factor) => awayFrom(grey(x), x, factor),
  hue: (x, shift) => (x.shape[1] === 1 ? x : withHueTurned(x, shift)),
};

/** Changes the colours of `[N, 1 or 3, H, W]` from 0 to 1, with draws for each example, in any mode. */
export function colorJitter(images: Tensor, options: ColorJitterOptions): Tensor {
  const names = Object.keys(changes) as (keyof ColorJitterOptions)[];
  checkOptions('colorJitter', options, names);
  checkChannels('colorJitter', images, { spatial: 2 });
  if (![1, 3].includes(images.shape[1]) || !isFloat(images.dtype))
    throw misfit(
      'colorJitter',
      images,
      'it takes floats from 0 to 1, with 1 or 3 channels on axis 1',
    );
  const change = (x: Tensor, name: keyof ColorJitterOptions): Tensor => {
    const spread = options[name];
    if (spread === undefined) return x;
    const limits = name === 'hue' ? { centre: 0, least: -Infinity } : { centre: 1, least: 0 };
    return changes[name](
      x,
      drawWithin(`colorJitter: ${name}`, spread, [x.shape[0], 1, 1, 1], limits),
    ).clip(0, 1);
  };
  return fuse(() => names.reduce(change, widen(images)).cast(images.dtype));
}

function awayFrom(origin: Tensor, x: Tensor, factor: Tensor): Tensor {
  return x.sub(origin).mul(factor).add(origin);
}

/** Luma, by ITU-R BT.601. */
function grey(x: Tensor): Tensor {
  if (x.shape[1] === 1) return x;
  const [red, green, blue] = x.split(3, 1);
  return red.mul(0.299).add(green.mul(0.587)).add(blue.mul(0.114));
}

/** Through HSV, with the hue in sixths of the wheel. */
function withHueTurned(x: Tensor, shift: Tensor): Tensor {
  const [red, green, blue] = x.split(3, 1);
  const value = red.maximum(green).maximum(blue);
  const chroma = value.sub(red.minimum(green).minimum(blue));
  const lean = (a: Tensor, b: Tensor): Tensor => a.sub(b).div(where(chroma.eq(0), 1, chroma));
  const hue = where(
    value.eq(red),
    lean(green, blue),
    where(value.eq(green), lean(blue, red).add(2), lean(red, green).add(4)),
  );
  const channels = [5, 3, 1].map((phase) => {
    const sector = hue.add(shift.mul(6)).add(phase).mod(6);
    return value.sub(chroma.mul(sector.minimum(sector.neg().add(4)).clip(0, 1)));
  });
  return concat(channels, 1);
}
