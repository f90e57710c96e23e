import type { Value } from '../ir/graph.ts';
import type { Tensor } from '../tracer/index.ts';

/** Traced i32 values that an imported file declared as int64. An export's ports keep that type. */
export const wideValues = new WeakSet<Value>();

export function declareWide({ cell: { content } }: Tensor): void {
  if (content && 'value' in content) wideValues.add(content.value);
}
