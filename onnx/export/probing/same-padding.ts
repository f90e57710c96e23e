import { sameShape } from '../../../ir/types.ts';
import { allSteps, type Body, type Step } from '../body.ts';

const sliding = new Set(['Conv', 'MaxPool', 'AveragePool']);

type Lists = Readonly<Record<string, readonly number[] | undefined>>;

/**
 * With a stride, `pad: 'same'` amounts to different padding at different sizes, and an attribute
 * cannot be computed. This spells each such step with `auto_pad` instead, in place.
 */
export function spellSamePadding(bodies: readonly Body[]): void {
  const windows = bodies.map((body) => allSteps(body).filter(({ op }) => sliding.has(op)));
  if (windows.some(({ length }) => length !== windows[0].length)) return;
  for (const at of windows[0].keys()) {
    const twins = windows.map((steps) => steps[at]);
    const paddings = new Set(twins.map(({ attributes }) => String((attributes as Lists).pads)));
    if (paddings.size === 1 || !twins.every(padsToSame)) continue;
    for (const step of twins) {
      const kept = Object.entries(step.attributes).filter(([name]) => name !== 'pads');
      step.attributes = { ...Object.fromEntries(kept), auto_pad: 'SAME_UPPER' };
    }
  }
}

function padsToSame({ inputs, attributes }: Step): boolean {
  if ('auto_pad' in attributes) return true;
  const { kernel_shape: kernel, strides, pads, dilations } = attributes as Lists;
  const lengths = inputs[0]!.shape?.slice(2);
  // ONNX Runtime takes `auto_pad` only for windows without gaps in them or between them.
  const hasGaps = dilations?.some((gap) => gap > 1) || strides!.some((by, i) => by > kernel![i]);
  if (!lengths || hasGaps) return false;
  const totals = lengths.map((length, i) => kernel![i] - 1 - ((length - 1) % strides![i]));
  const halves = [Math.floor, Math.ceil].flatMap((round) =>
    totals.map((total) => round(total / 2)),
  );
  return sameShape(pads!, halves);
}
