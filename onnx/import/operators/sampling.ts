// Reading pictures at points that are computed.
import { range } from '../../../ir/shapes.ts';
import { times } from '../../../ir/sizes/arithmetic.ts';
import { sizeOf } from '../../../ir/types.ts';
import { sampleAt } from '../../../nn/functional/grid-sample.ts';
import { widen } from '../../../nn/functional/precision.ts';
import { full, scan, type Tensor, where, whileLoop } from '../../../tracer/index.ts';
import type { Operator, Operators } from '../call.ts';
import { iota } from './making.ts';

/** The two pixels round each place, with their shares. A place over a pixel outside has none. */
function neighboursOf(place: Tensor, length: number): [index: Tensor, share: Tensor][] {
  const last = full([], length, place.dtype).sub(1);
  const isNear = place.ge(-1).and(place.le(last.add(1)));
  const inside = place.maximum(0).minimum(last);
  const before = inside.floor();
  return [
    [before.cast('i32'), where(isNear, before.add(1).sub(inside), 0)],
    [before.add(1).minimum(last).cast('i32'), where(isNear, inside.sub(before), 0)],
  ];
}

const roiAlign: Operator = (node) => {
  const [x, rois, pictures] = node.inputs(3);
  const [batch, channels, height, width] = node.ofLength(4, "input's shape", x.shape);
  const modes = ['half_pixel', 'output_half_pixel'];
  const isCentred =
    node.choice('coordinate_transformation_mode', node.opset < 16 ? modes.reverse() : modes) ===
    'half_pixel';
  const [isMean, ratio] = [
    node.choice('mode', ['avg', 'max']) === 'avg',
    node.number('sampling_ratio', 0),
  ];
  const shape = [rois.shape[0], node.number('output_height', 1), node.number('output_width', 1), 1];
  const corners = widen(rois)
    .mul(node.number('spatial_scale', 1))
    .sub(isCentred ? 0.5 : 0)
    .unsqueeze([1, 2])
    .split(4, 3);
  const [down, across] = [1, 0].map((corner, i) => {
    const extent = corners[corner + 2].sub(corners[corner]);
    const bin = (isCentred ? extent : extent.maximum(1)).div(shape[i + 1]);
    const count = ratio > 0 ? full([], ratio, bin.dtype) : bin.ceil();
    const starts = iota(shape.with(2 - i, 1), i + 1)
      .mul(bin)
      .add(corners[corner]);
    return {
      count,
      at: (step: Tensor) =>
        neighboursOf(starts.add(step.add(0.5).mul(bin).div(count)), x.shape[i + 2]),
    };
  });
  const pixels = widen(x)
    .moveAxis(1, 3)
    .reshape([sizeOf([batch, height, width]), channels]);
  const first = pictures.unsqueeze([1, 2, 3]).mul(times(height, width));
  const [rows, columns] = [down, across].map(({ count }) => count.max().maximum(0).cast('i32'));
  const add = (sum: Tensor, turn: Tensor): Tensor => {
    const [row, column] = [turn.floorDiv(columns), turn.mod(columns)].map((step) =>
      step.cast(pixels.dtype),
    );
    const terms = down
      .at(row)
      .flatMap(([y, share]) =>
        across
          .at(column)
          .map(([at, other]) =>
            pixels.take(first.add(y.mul(width)).add(at).squeeze(3)).mul(share.mul(other)),
          ),
      );
    const joined = [sum, ...terms].reduce((a, b) => (isMean ? a.add(b) : a.maximum(b)));
    return where(row.lt(down.count).and(column.lt(across.count)), joined, sum);
  };
  const start = full(shape.with(3, channels), isMean ? 0 : -Infinity, pixels.dtype);
  const gathered =
    ratio > 0
      ? scan(
          (sum: Tensor, turn: Tensor) => [add(sum, turn), null],
          start,
          iota([ratio * ratio], 0),
        )[0]
      : whileLoop(
          ([turn]: Tensor[]) => turn.lt(rows.mul(columns)),
          ([turn, sum]) => [turn.add(1), add(sum, turn)],
          [full([], 0, 'i32'), start],
        )[1];
  const samples = down.count.maximum(0).mul(across.count.maximum(0));
  return where(samples.gt(0), gathered.div(isMean ? samples : 1), 0)
    .moveAxis(3, 1)
    .cast(x.dtype);
};

export const sampling: Operators = {
  RoiAlign: roiAlign,

  AffineGrid: (node) => {
    const theta = widen(node.x);
    const lengths = node.ofLength(theta.shape[1], 'size', node.values(1).slice(2));
    const column = (i: number): Tensor =>
      theta.slice(null, null, i).unsqueeze(range(1, lengths.length + 1));
    const terms = lengths.map((length, axis) => {
      const [steps, count] = [
        iota([...lengths, 1], axis).cast(theta.dtype),
        full([], length, theta.dtype),
      ];
      const unit = node.flag('align_corners')
        ? steps.div(count.sub(1).maximum(1))
        : steps.add(0.5).div(count);
      return unit
        .mul(2)
        .sub(1)
        .mul(column(lengths.length - 1 - axis));
    });
    return terms.reduce((sum, term) => sum.add(term), column(lengths.length)).cast(node.x.dtype);
  },

  GridSample: (node) => {
    const [x, grid] = node.inputs(2);
    const mode = node
      .choice('mode', ['linear', 'nearest', 'cubic', 'bilinear', 'bicubic'])
      .replace(/^bi/, '');
    if (grid.rank !== x.rank || grid.shape.at(-1) !== x.rank - 2)
      node.fail('its grid needs a coordinate for each spatial axis.');
    return sampleAt(x, grid, {
      mode: mode as 'linear' | 'nearest' | 'cubic',
      padding: node.choice('padding_mode', ['zeros', 'border', 'reflection']),
      alignCorners: node.flag('align_corners'),
    }).cast(x.dtype);
  },
};
