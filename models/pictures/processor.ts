import { type PathOrBytes, readImage } from '../../formats/index.ts';
import { ShapeError, Tensor, tensor } from '../../tracer/index.ts';
import { quote } from '../checks.ts';
import type { Config } from '../config.ts';
import { filters, type Planes, resample, type Span } from './resample.ts';

/** A file, its bytes, or `[C, H, W]` from 0 to 1 as `readImage` gives it. */
export type Picture = PathOrBytes | Tensor;

/** Prepares pictures as a model's `preprocessor_config.json` says. */
export interface Processor {
  /** Resized, cropped and normalised: `[N, C, H, W]`, for `model.forward`. */
  batch(pictures: readonly Picture[]): Promise<Tensor>;
  /** The last step alone, for `[..., C, H, W]` from 0 to 1. It can be traced, so it can follow augmentations. */
  normalise(pixels: Tensor): Tensor;
}

export const processorFile = 'preprocessor_config.json';

/** From a picture's height and width, those that it is resized to and then cropped to. */
type Sizing = (own: readonly number[]) => {
  resized: readonly number[];
  cropped?: readonly number[];
};

function sidesIn(config: Config, name: string, fallback?: number): number[] {
  const given = config.get(name);
  if (Array.isArray(given)) return config.sizes(name);
  return ['height', 'width'].map((side) =>
    typeof given === 'object' ? config.section(name).size(side) : config.size(name, fallback),
  );
}

function withShortSide(own: readonly number[], short: number): number[] {
  return own.map((side) => Math.floor((short * side) / Math.min(...own)));
}

function squashing(config: Config): Sizing {
  const isByEdge =
    typeof config.get('size') === 'object' &&
    !Array.isArray(config.get('size')) &&
    config.section('size').has('shortest_edge');
  const sides = isByEdge ? undefined : sidesIn(config, 'size', 224);
  return (own) => ({
    resized: sides ?? withShortSide(own, config.section('size').size('shortest_edge')),
  });
}

/** ConvNeXt's, which ResNet uses: it takes the middle of a small picture, and squashes a large one. */
function cropping(config: Config): Sizing {
  const side =
    typeof config.get('size') === 'object'
      ? config.section('size').size('shortest_edge')
      : config.size('size', 384);
  const short = Math.floor(side / config.number('crop_pct', 0.875));
  return (own) =>
    side < 384
      ? { resized: withShortSide(own, short), cropped: [side, side] }
      : { resized: [side, side] };
}

const [vit, convNext] = [
  { sizing: squashing, filter: '2' },
  { sizing: cropping, filter: '3' },
];
const kinds = Object.fromEntries(
  ['ImageProcessor', 'ImageProcessorFast', 'ImageProcessorPil', 'FeatureExtractor'].flatMap(
    (ending) => [
      [`ViT${ending}`, vit],
      [`ConvNext${ending}`, convNext],
    ],
  ),
);

export function makeProcessor(config: Config, model: Config): Processor {
  const kind = config.choice(
    config.has('image_processor_type') ? 'image_processor_type' : 'feature_extractor_type',
    kinds,
    model.get('model_type') === 'vit' ? 'ViTImageProcessor' : 'ConvNextImageProcessor',
  );
  config.only({ do_pad: false });
  const filter = config.choice('resample', filters, kind.filter);
  const sizing: Sizing = config.flag('do_resize', true)
    ? kind.sizing(config)
    : (own) => ({ resized: own });
  const crop = config.flag('do_center_crop', false) ? sidesIn(config, 'crop_size') : undefined;
  const channels = model.size('num_channels', 3);
  const gain = config.flag('do_rescale', true)
    ? 255 * config.number('rescale_factor', 1 / 255)
    : 255;
  const [means, spreads] = config.flag('do_normalize', true)
    ? ['image_mean', 'image_std'].map((name) => config.numbers(name, [0.5]))
    : [[0], [1]];

  const prepare = async (picture: Picture): Promise<Planes> => {
    const planes = await planesOf(picture, channels);
    const { resized, cropped = resized } = sizing([planes.height, planes.width]);
    const [down, across] = resized.map((length, axis): Span => {
      const count = (crop ?? cropped)[axis];
      return {
        length,
        count,
        start: Math.floor((length - cropped[axis]) / 2) + Math.floor((cropped[axis] - count) / 2),
      };
    });
    return resample(planes, filter, down, across);
  };
  const perChannel = (values: number[]): Tensor => tensor(values, { shape: [values.length, 1, 1] });
  const normalise = (pixels: Tensor): Tensor =>
    pixels.mul(gain).sub(perChannel(means)).div(perChannel(spreads));
  return {
    normalise,
    async batch(pictures) {
      if (!Array.isArray(pictures) || pictures.length === 0)
        throw new TypeError('processor.batch takes a list of one picture or more.');
      const all: Planes[] = [];
      // One at a time, as a photograph is large until it has been resized.
      for (const picture of pictures) all.push(await prepare(picture));
      const [{ height, width, data }] = all;
      if (all.some((each) => each.height !== height || each.width !== width))
        throw new ShapeError(
          "This model's processor leaves pictures at different sizes. Give them one at a time.",
        );
      const bytes = new Uint8Array(all.length * data.length);
      all.forEach((each, i) => bytes.set(each.data, i * data.length));
      return normalise(
        tensor(bytes, { shape: [all.length, channels, height, width], dtype: 'u8' }).div(255),
      );
    },
  };
}

async function planesOf(picture: Picture, channels: number): Promise<Planes> {
  const image =
    picture instanceof Tensor ? picture : await readImage(picture, { channels: channels as 3 });
  const values =
    image.rank === 3 && image.shape[0] === channels && image.size > 0
      ? await image.data()
      : undefined;
  if (!values)
    throw new ShapeError(`A picture is [${channels}, height, width], not ${quote(image.shape)}.`);
  const [data, scale] = [new Uint8ClampedArray(values.length), image.dtype === 'u8' ? 1 : 255];
  for (let i = 0; i < values.length; i++) {
    const level = values[i] * scale;
    if (!(level > -0.5 && level < 255.5))
      throw new RangeError(
        `A picture's values lie from 0 to 1, but this one has ${values[i]}. Give it as readImage does.`,
      );
    data[i] = level;
  }
  return { data, channels, height: image.shape[1], width: image.shape[2] };
}
