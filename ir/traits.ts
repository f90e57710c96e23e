import {
  elementwise,
  type ElementwiseOp,
  type ElementwiseSignature,
  isElementwise,
} from './elementwise.ts';
import type { Node } from './graph.ts';
import type { Op } from './ops.ts';

interface OpTraits {
  readonly kind:
    | 'data' // Stored as it is.
    | 'generated' // Each element follows from its position.
    | 'view' // Its operand's elements, by strides.
    | 'pointwise' // Each element comes from those at the same position.
    | 'indexed' // Each element comes from a few at other positions.
    | 'reduction'
    | 'product' // Matmuls and convolutions.
    | 'line' // Goes step by step along an axis.
    | 'routine' // Has a kernel of its own, which computes its operands as it needs them.
    | 'marker' // Gives its operand, and only derivatives heed it.
    | 'fence' // Gives its operands, which are stored first. It is never merged, folded or moved.
    | 'placing' // Takes no kernel: the memory plan lays arrays within one another.
    | 'region';
  /** A view that has more elements than its operand, or fewer. */
  readonly resizes?: 'grows' | 'shrinks';
  /** It adds up many elements. A `reduce` does where its kind is sum or prod. */
  readonly accumulates?: boolean;
}

const pointwise = { kind: 'pointwise' } as const;
const product = { kind: 'product', accumulates: true } as const;
const region = { kind: 'region' } as const;

const table = {
  ...(Object.fromEntries(Object.keys(elementwise).map((op) => [op, pointwise])) as Record<
    ElementwiseOp,
    typeof pointwise
  >),
  cast: pointwise,
  select: pointwise,
  constant: { kind: 'data' },
  full: { kind: 'generated' },
  iota: { kind: 'generated' },
  size: { kind: 'generated' },
  reshape: { kind: 'view' },
  transpose: { kind: 'view' },
  broadcast: { kind: 'view', resizes: 'grows' },
  windows: { kind: 'view', resizes: 'grows' },
  slice: { kind: 'view', resizes: 'shrinks' },
  pad: { kind: 'indexed' },
  concat: { kind: 'indexed' },
  gather: { kind: 'indexed' },
  fold: { kind: 'indexed', accumulates: true },
  reduce: { kind: 'reduction' },
  argReduce: { kind: 'reduction' },
  maxPool: { kind: 'reduction' },
  matmul: product,
  conv: product,
  convTranspose: product,
  convWeightGrad: product,
  contract: product,
  mix: product,
  cumSum: { kind: 'line', accumulates: true },
  scatterAdd: { kind: 'line', accumulates: true },
  argSort: { kind: 'line' },
  scatter: { kind: 'line' },
  setRow: { kind: 'line' },
  attention: { kind: 'routine' },
  attentionGrad: { kind: 'routine' },
  dequantise: { kind: 'indexed' },
  blank: { kind: 'fence' },
  check: { kind: 'fence' },
  mergeRuns: { kind: 'line' },
  stopGradient: { kind: 'marker' },
  barrier: { kind: 'fence' },
  materialise: { kind: 'fence' },
  adjoin: { kind: 'placing' },
  separate: { kind: 'placing' },
  composite: region,
  remat: region,
  customVjp: region,
  scan: region,
  cond: region,
  loop: region,
  fused: region,
} as const satisfies Record<Op, OpTraits>;

/** What passes ask of an op, where they need not know which it is. */
export const traits: Readonly<Record<Op, OpTraits>> = table;

type OpKind = OpTraits['kind'];
type OpOfKind<Kind> = { [K in Op]: (typeof table)[K]['kind'] extends Kind ? K : never }[Op];

export type ViewNode = Node<OpOfKind<'view'>>;

export function isKind<Kind extends OpKind>(
  node: Node,
  ...kinds: Kind[]
): node is Extract<Node, { op: OpOfKind<Kind> }> {
  return (kinds as OpKind[]).includes(traits[node.op].kind);
}

/** Whether it is elementwise, and takes tens of instructions. */
export function isCostly({ op }: Node): boolean {
  return isElementwise(op) && (elementwise[op] as ElementwiseSignature).costly === true;
}
