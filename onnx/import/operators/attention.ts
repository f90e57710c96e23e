import { minus, total } from '../../../ir/sizes/arithmetic.ts';
import { greater } from '../../../ir/sizes/rounding.ts';
import { stack, type Tensor, where } from '../../../tracer/index.ts';
import type { Call, Operator, Operators } from '../call.ts';
import {
  afterPast,
  atPositions,
  attend,
  inHeads,
  joinHeads,
  rotated,
  type Sight,
  stagesOf,
  written,
} from './attending.ts';
import { iota } from './making.ts';
import { crop, paddedTo, partsOf } from './shapes.ts';

function withinLengths(lengths: Tensor, keys: number): Tensor {
  return iota([keys], 0).lt(lengths.unsqueeze([1, 2, 3]));
}

const standard: Operator = (node) => {
  const [q, key, value] = node
    .inputs(3)
    .map((x, i) => inHeads(x, () => node.number(i === 0 ? 'q_num_heads' : 'kv_num_heads')));
  const [mask, past, pastValue, lengths] = [3, 4, 5, 6].map((i) => node.optional(i));
  const [k, v] = [afterPast(past, key), afterPast(pastValue, value)];
  const sight: Sight = {
    causal: node.flag('is_causal'),
    offset: past?.shape[2] ?? lengths?.sub(q.shape[2]) ?? 0,
    reach: [node.number('left_window_size', -1), node.number('right_window_size', -1)],
    masks: [
      mask &&
        (mask.rank === 0 || node.opset < 24
          ? mask
          : paddedTo(mask, mask.rank - 1, k.shape[2], mask.dtype === 'bool' ? 0 : -Infinity)),
      lengths && withinLengths(lengths, k.shape[2]),
    ],
  };
  const y = attend(node, q, k, v, sight);
  const scores =
    node.outputCount > 3
      ? [stagesOf(node, q, k, sight)[node.number('qk_matmul_output_mode', 0)].cast(q.dtype)]
      : [];
  return [node.x.rank === 3 ? joinHeads(y) : y, k, v, ...scores];
};

/** ONNX Runtime's forms of a padding mask: lengths, ends and starts, or a flag for each key or each pair. */
function paddingOf(node: Call, mask: Tensor | undefined, k: Tensor): Tensor | undefined {
  if (!mask) return undefined;
  const [batch, , keys] = k.shape;
  if (mask.rank > 3) node.fail('a mask of four axes is not supported.');
  const byBounds = (): Tensor => {
    if (mask.size === batch) return withinLengths(mask, keys);
    const [ends, starts] = partsOf(mask, 0, [batch, batch]);
    return withinLengths(ends, keys).and(withinLengths(starts, keys).not());
  };
  const keeps = mask.rank === 1 ? byBounds() : mask.gt(0).unsqueeze(mask.rank === 2 ? [1, 2] : [1]);
  return where(keeps, 0, node.number('mask_filter_value', -10_000)).cast('f32');
}

function attendPadded(
  node: Call,
  [q, k, v]: Tensor[],
  mask: Tensor | undefined,
  bias: Tensor | undefined,
): Tensor {
  const sight = {
    causal: node.flag('unidirectional'),
    offset: minus(k.shape[2], q.shape[2]),
    masks: [paddingOf(node, mask, k), bias],
  };
  return joinHeads(attend(node, q, k, v, sight));
}

const projected: Operator = (node) => {
  node.refuse({
    do_rotary: node.flag('do_rotary'),
    past_present_share_buffer: node.flag('past_present_share_buffer'),
  });
  const sizes = node.numbers('qkv_hidden_sizes') ?? [0, 1, 2].map(() => node.x.shape[2] / 3);
  const [q, ...own] = partsOf(node.x, 2, sizes).map((x) =>
    inHeads(x, () => node.number('num_heads')),
  );
  const [k, v] = own.map((x, i) => afterPast(node.optional(2)?.take(i), x));
  const y = attendPadded(node, [q, k, v], node.optional(1), node.optional(3));
  return node.outputCount === 1 ? y : [y, stack([k, v])];
};

const multiHead: Operator = (node) => {
  node.refuse({ past_sequence_length: node.optional(8), cache_indirection: node.optional(9) });
  const heads = node.number('num_heads');
  const given = [0, 1, 2].flatMap((i) => {
    const x = node.optional(i);
    return x?.rank === 5
      ? x.split(x.shape[3], 3).map((part) => part.squeeze(3).transpose([0, 2, 1, 3]))
      : x
        ? [inHeads(x, () => heads)]
        : [];
  });
  if (given.length !== 3) node.fail('it needs queries, keys and values.');
  const biases =
    node.optional(3) &&
    partsOf(
      node.input(3),
      0,
      given.map((x) => heads * x.shape[3]),
    );
  // Keys and values that come in heads have had theirs.
  const [q, key, value] = given.map((x, i) =>
    biases && node.optional(i)?.rank !== 4 ? x.add(biases[i].reshape([heads, 1, -1])) : x,
  );
  const [k, v] = [afterPast(node.optional(6), key), afterPast(node.optional(7), value)];
  return [attendPadded(node, [q, k, v], node.optional(4), node.optional(5)), k, v];
};

const groupQuery: Operator = (node) => {
  node.refuse({
    smooth_softmax: node.number('smooth_softmax', -1) > 0,
    qk_output: node.flag('qk_output'),
    head_sink: node.optional(11),
    'a quantised cache': node.optional(12) ?? node.optional(13),
    'a norm of queries or keys': node.optional(14) ?? node.optional(15),
  });
  const heads = [
    node.number('num_heads'),
    node.number('kv_num_heads'),
    node.number('kv_num_heads'),
  ];
  const given = node.optional(1)
    ? node.inputs(3).map((x, i) => inHeads(x, () => heads[i]))
    : partsOf(
        inHeads(node.x, () => total(heads)),
        1,
        heads,
      );
  const [batch, , time] = given[0].shape;
  // A first prompt may be padded on the right.
  const offset = node.input(5).reshape([batch]).add(1).sub(time).maximum(0);
  const positions = node.optional(9) ?? iota([batch, time], 1).add(offset.unsqueeze(1));
  const [q, ...fresh] = given.map((x, i) => {
    if (i === 2 || !node.flag('do_rotary')) return x;
    return rotated(
      x,
      atPositions(node.input(7), positions),
      atPositions(node.input(8), positions),
      node.flag('rotary_interleaved'),
    );
  });
  const [k, v] = fresh.map((x, i) => {
    const past = node.optional(3 + i);
    if (!past) return x;
    // A cache with room to spare keeps its length.
    const needed = node.context.known(node.input(6))?.[0] ?? 0;
    return written(paddedTo(past, 2, greater(needed, past.shape[2])), x, 2, offset);
  });
  const [window, bias] = [node.number('local_window_size', -1), node.optional(10)];
  const sight: Sight = {
    causal: true,
    offset,
    reach: [window - 1, -1],
    masks: [bias && paddedTo(bias, 3, k.shape[2])],
  };
  return [joinHeads(attend(node, q, k, v, sight)), k, v];
};

function rotary(node: Call, [cos, sin]: Tensor[]): Tensor {
  const { x } = node;
  const size = node.number('rotary_embedding_dim', 0);
  const heads = inHeads(x, () => node.number('num_heads', 0) || x.shape[2] / (2 * cos.shape[2]));
  const [c, s] = [cos, sin].map((each) =>
    crop(each, 2, 0, (size || Math.min(heads.shape[3], 2 * cos.shape[2])) / 2),
  );
  const y = rotated(heads, c, s, node.flag('interleaved'));
  return x.rank === 3 ? joinHeads(y) : y;
}

export const attentions: Operators = {
  Attention: standard,
  'com.microsoft.GroupQueryAttention': groupQuery,
  'com.microsoft.MultiHeadAttention': multiHead,
  'tracefuse.ProjectedAttention': projected,

  RotaryEmbedding: (node) =>
    rotary(
      node,
      node
        .inputs(3)
        .slice(1)
        .map((table) => (node.optional(3) ? atPositions(table, node.input(3)) : table)),
    ),

  'com.microsoft.RotaryEmbedding': (node) => {
    node.refuse({
      is_packed_batching: node.flag('is_packed_batching'),
      scale: node.number('scale', 1) !== 1,
    });
    const [x, given, ...tables] = node.inputs(4);
    const positions =
      given.rank === 2 ? given : iota([1, x.shape.at(-2)!], 1).add(given.reshape([]));
    return rotary(
      node,
      tables.map((table) => atPositions(table, positions)),
    );
  },

  TensorScatter: (node) =>
    written(
      node.x,
      node.input(1),
      node.axis(-2),
      node.optional(2),
      node.choice('mode', ['linear', 'circular']) === 'circular',
    ),
};
