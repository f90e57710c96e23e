import { floats } from '../dtypes.ts';
import { ShapeError } from '../errors.ts';
import type { AttentionAttrs } from '../ops.ts';
import { isFixedShape, type TensorType } from '../types.ts';
import {
  checkCount,
  checkDType,
  checkRank,
  checkSameDType,
  checkShapeIs,
  type TypeRules,
} from './checks.ts';

/** Columns of quantised weights that lie side by side: the lanes of the widest vector. */
export const quantisedPanel = 16;

export const routineRules: TypeRules<'attention' | 'attentionGrad' | 'dequantise'> = {
  attention: {
    operands: { atLeast: 4 },
    infer: (inputs, attrs) => attended(inputs, attrs).map((type) => inParts(type, attrs)),
  },
  attentionGrad: {
    operands: { atLeast: 7 },
    infer([cotangent, statistics, products, ...inputs], attrs) {
      const [result, own] = attended(inputs, attrs);
      for (const each of [cotangent, statistics, products]) checkSameDType(result, each);
      checkShapeIs(cotangent, result.shape, 'the cotangent');
      checkShapeIs(statistics, own.shape, 'the statistics');
      checkShapeIs(products, own.shape.slice(0, -1), 'the dot products');
      return [inParts(inputs[0], attrs), inputs[1], inputs[2]];
    },
  },
  dequantise: {
    operands: 2,
    infer([codes, scales], { bits }) {
      checkDType(codes, ['u32'], 'the codes');
      checkDType(scales, floats, 'the scales');
      const [[panels, words], [, blocks]] = [codes.shape, scales.shape];
      checkShapeIs(codes, [panels, words, quantisedPanel], 'the codes');
      checkShapeIs(scales, [panels, blocks, quantisedPanel], 'the scales');
      if (
        (bits === 4 || bits === 8) &&
        isFixedShape([panels, words, blocks]) &&
        (words === 0 || words % blocks === 0)
      ) {
        return { dtype: 'f32', shape: [(words * 32) / bits, panels * quantisedPanel] };
      }
      throw new ShapeError(
        'it takes 4 or 8 bits, and a fixed, whole number of words in each block.',
      );
    },
  },
};

function attended(
  [q, k, v, offset, ...masks]: readonly TensorType[],
  attrs: AttentionAttrs,
): TensorType[] {
  checkDType(q, ['f32', 'f64']);
  checkRank(q, 3, '[...batch, group, queries, size]');
  const [batch, rows, keys] = [q.shape.slice(0, -3), q.shape.slice(0, -1), k.shape.at(-2)!];
  for (const each of [k, v]) checkSameDType(q, each);
  checkShapeIs(k, [...batch, keys, q.shape.at(-1)!], 'the keys');
  checkShapeIs(v, [...batch, keys, v.shape.at(-1)!], 'the values');
  checkDType(offset, ['i32'], 'the offset');
  checkShapeIs(offset, batch.slice(0, offset.shape.length), 'the offset');
  for (const mask of masks) {
    checkDType(mask, ['bool', q.dtype], 'a mask');
    checkShapeIs(
      mask,
      [...rows, keys].map((length, axis) => (mask.shape[axis] === 1 ? 1 : length)),
      'a mask',
    );
  }
  if (attrs.fills.length !== masks.length) throw new ShapeError('it needs one fill for each mask.');
  checkCount('window', attrs.window ?? 1, 1);
  return [v.shape.at(-1)!, 2].map((size) => ({ dtype: q.dtype, shape: [...rows, size] }));
}

function inParts({ dtype, shape }: TensorType, { parts }: AttentionAttrs): TensorType {
  return { dtype, shape: parts === undefined ? shape : [parts, ...shape] };
}
