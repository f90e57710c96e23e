import { DTypeError, ShapeError, Tensor, type Shape } from '../tracer/index.ts';
import {
  describe,
  formatType,
  isInteger,
  isTensor,
  locate,
  range,
  sameShape,
  sizeOf,
} from '../tracer/internal.ts';
import { checkNumbers } from './arguments.ts';
import { currentPath } from './calls.ts';

/** Starts a message with the place: `layers.7 (Dense 288 → 10)`. */
export function placed(subject: string): string {
  const path = currentPath();
  return path ? `${path} (${subject})` : subject;
}

/** The error for an input of the wrong shape: the place, the facts and the way out. */
export function misfit(subject: string, x: Tensor, problem: string, fix?: string): ShapeError {
  const facts = `${placed(subject)} got ${formatType(x)}; ${problem}.`;
  return locate(new ShapeError(fix ? `${facts}\n${fix}` : facts));
}

export function checkTensor(subject: string, x: unknown): asserts x is Tensor {
  if (isTensor(x)) return;
  const fix =
    x instanceof Promise
      ? 'Await it first.'
      : Array.isArray(x) && x[0] instanceof Tensor
        ? 'Pick one of the tensors, or join them with `concat` or `stack`.'
        : 'Make one with `tensor(data)`.';
  throw new TypeError(`${placed(subject)} takes a tensor, but got ${describe(x)}. ${fix}`);
}

export function checkIndices(subject: string, x: Tensor): void {
  checkTensor(subject, x);
  if (isInteger(x.dtype)) return;
  const facts = `${placed(subject)} got ${formatType(x)}; it takes integer indices.`;
  const fix = "Make them with `tensor(data, { dtype: 'i32' })`, or use `.cast('i32')`.";
  throw locate(new DTypeError(`${facts}\n${fix}`));
}

/** `axis` counted from 0. */
export function axisOf(subject: string, x: Tensor, axis: number): number {
  checkTensor(subject, x);
  checkNumbers(subject, { axis });
  if (!Number.isInteger(axis) || axis < -x.rank || axis >= x.rank) {
    throw misfit(subject, x, `it has no axis ${axis}`);
  }
  return axis < 0 ? axis + x.rank : axis;
}

const addBatchAxis = 'If it has no batch axis, add one with `x.unsqueeze(0)`.';

/** Checks that `x` is `[..., features]`. */
export function checkFeatures(subject: string, x: Tensor, features: number): void {
  checkTensor(subject, x);
  if (x.shape.at(-1) === features) return;
  throw misfit(subject, x, `its last axis must be ${features}`, featuresFix(x, features));
}

function featuresFix({ shape, rank, size }: Tensor, features: number): string {
  const flattened = sizeOf(shape.slice(1));
  if (rank === 0) return 'It takes [batch, features].';
  if (rank > 2 && flattened === features) return 'Put `flatten` before it.';
  if (rank === 1 && features === 1) return 'Make each value a row, with `x.unsqueeze(1)`.';
  if (rank === 2 && shape[0] === features) {
    return 'The batch axis comes first: use `x.transpose()` if the examples are its columns.';
  }
  if (size === features) return 'If it has no batch axis, use `x.reshape([1, -1])`.';
  if (rank > 3) return `Put \`flatten\` before it, and give it an input size of ${flattened}.`;
  return `Give it an input size of ${shape.at(-1)}, or change what comes before it.`;
}

/** Checks that the last axes of `x` are `shape`. */
export function checkTrailing(subject: string, x: Tensor, shape: Shape): void {
  checkTensor(subject, x);
  if (sameShape(x.shape.slice(-shape.length), shape)) return;
  const axes = shape.length > 1 ? `axes must be ${describe(shape)}` : `axis must be ${shape[0]}`;
  const fix =
    x.rank > 2 && shape.length === 1 && x.shape[1] === shape[0]
      ? 'To work on the channels, move them last with `x.moveAxis(1, -1)`.'
      : 'Give it the sizes of those axes, or change what comes before it.';
  throw misfit(subject, x, `its last ${axes}`, fix);
}

/** Checks that `x` is `[batch, time, features]`. */
export function checkSequence(subject: string, x: Tensor, features: number): void {
  checkTensor(subject, x);
  if (x.rank === 3 && x.shape[2] === features) return;
  let fix: string | undefined;
  if (x.rank === 2 && x.shape[1] === features) fix = addBatchAxis;
  else if (x.rank === 2 && features === 1) fix = 'Add the axis of features with `x.unsqueeze(2)`.';
  else if (x.rank === 3 && x.shape[1] === features) {
    fix = 'Features come last: use `x.transpose([0, 2, 1])`.';
  }
  throw misfit(subject, x, `it takes [batch, time, ${features}]`, fix);
}

const spatialNames = [[], ['length'], ['height', 'width'], ['depth', 'height', 'width']];

/** Checks that `x` is `[batch, channels, ...spatial]`, as far as the counts are given. */
export function checkChannels(
  subject: string,
  x: Tensor,
  { channels, spatial }: { readonly channels?: number; readonly spatial?: number },
): void {
  checkTensor(subject, x);
  const rankFits = spatial === undefined ? x.rank >= 2 : x.rank === spatial + 2;
  if (rankFits && (channels === undefined || x.shape[1] === channels)) return;
  const layout = ['batch', channels ?? 'channels', ...(spatialNames[spatial ?? -1] ?? ['...'])];
  const problem = `it takes [${layout.join(', ')}]`;
  const count = channels === undefined ? '' : `, with ${channels} channel(s) on axis 1`;
  throw misfit(subject, x, problem + count, channelsFix(x, rankFits, channels, spatial));
}

function channelsFix(
  { shape, rank }: Tensor,
  rankFits: boolean,
  channels: number | undefined,
  spatial: number | undefined,
): string {
  if (rankFits && shape.at(-1) === channels) {
    const perm = [0, rank - 1, ...range(1, rank - 1)];
    return `It looks channels-last: put the channels first with \`x.transpose([${perm.join(', ')}])\`.`;
  }
  const lacksOneAxis = spatial === undefined || rank === spatial + 1;
  if (lacksOneAxis && (channels === undefined || shape[0] === channels)) return addBatchAxis;
  if (rankFits) return `Give it ${shape[1]} input channel(s), or change what comes before it.`;
  if (lacksOneAxis && channels === 1) return 'Add the channel axis with `x.unsqueeze(1)`.';
  if (lacksOneAxis && shape.at(-1) === channels) {
    return 'It looks channels-last, with no batch axis: use `x.moveAxis(-1, 0).unsqueeze(0)`.';
  }
  return 'Reshape it, or give the layer a window with one length for each spatial axis.';
}
