import { type Builder, buildGraph } from '../../ir/builder.ts';
import type { Value } from '../../ir/graph.ts';

/** `forward`, whose derivative is not that of its steps. `backward` gives a cotangent for each operand. */
export function withDerivative(
  b: Builder,
  operands: readonly Value[],
  forward: (b: Builder, operands: Value[]) => Value,
  backward: (b: Builder, g: Value, operands: Value[], result: Value) => Value[],
): Value {
  const ahead = buildGraph(operands, (inner, args) => {
    const result = forward(inner, args);
    return [result, result, ...args];
  });
  const [type] = ahead.outputs;
  const back = buildGraph([type, ...operands, type], (inner, [result, ...rest]) =>
    backward(inner, rest.at(-1)!, rest.slice(0, -1), result),
  );
  return b.emit('customVjp', operands, { results: 1 }, [ahead, back])[0];
}
