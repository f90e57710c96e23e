import { Builder } from '../../ir/builder.ts';
import type { Graph, Node, Value } from '../../ir/graph.ts';
import type { InputPart } from '../../ir/plan.ts';
import { axesOf } from '../../ir/shapes.ts';
import { total } from '../../ir/sizes/arithmetic.ts';
import type { Target } from '../../ir/target.ts';
import { bytesOf, formatType, isFixedShape } from '../../ir/types.ts';

/** A value that exists only as parts along one axis. */
interface Parted {
  readonly axis: number;
  readonly parts: readonly Value[];
}

/**
 * Reads an input that is too large for one binding, such as a table of embeddings, as several parts
 * of its buffer. They become the graph's last inputs. It can be looked up in and multiplied by.
 */
export function splitLargeInputs(
  graph: Graph,
  target: Target,
): { graph: Graph; parts: InputPart[] } {
  const isLarge = (input: Value): boolean =>
    isFixedShape(input.shape) && bytesOf(input) > target.maxBindingBytes;
  if (!graph.inputs.some(isLarge)) return { graph, parts: [] };

  const b = new Builder();
  const [inputs, parts, parted] = [b.inputsOf(graph), [] as InputPart[], new Map<Value, Parted>()];
  for (const [index, input] of inputs.entries()) {
    if (!isLarge(input)) continue;
    const rowBytes = bytesOf(input) / input.shape[0];
    const rows =
      target.alignment * Math.floor(target.maxBindingBytes / rowBytes / target.alignment);
    if (rows === 0) throw tooLarge(input, target);
    const own: Value[] = [];
    for (let start = 0; start < input.shape[0]; start += rows) {
      own.push(
        b.input({
          dtype: input.dtype,
          shape: input.shape.with(0, Math.min(rows, input.shape[0] - start)),
        }),
      );
      parts.push({ index, offset: start * rowBytes });
    }
    parted.set(input, { axis: 0, parts: own });
  }

  const outputs = b.inline(graph, inputs, (node, operands) => {
    const at = operands.findIndex((operand) => parted.has(operand));
    const whole = b.copy(node, operands);
    if (at < 0) return whole;
    const isAlone = !operands.slice(at + 1).some((operand) => parted.has(operand));
    const result = isAlone && through(b, node, operands, at, parted.get(operands[at])!);
    if (!result) throw tooLarge(operands[at], target);
    if (!('parts' in result)) return [result];
    parted.set(whole[0], result);
    return whole;
  });
  const kept = outputs.find((output) => parted.has(output));
  if (kept) throw tooLarge(kept, target);
  return { graph: b.finish(outputs, graph.aliases), parts };
}

function tooLarge(value: Value, { maxBindingBytes }: Target): RangeError {
  return new RangeError(
    `${formatType(value)} is over this WebGPU device's limit of ${maxBindingBytes} bytes (maxStorageBufferBindingSize). ` +
      "Such a tensor can only be looked up in and multiplied by. Freeze it, hold it in fewer bits, or use the 'wasm' or 'native' device.",
  );
}

/** What a node gives when its operand `at` is in parts, if it can take that. */
function through(
  b: Builder,
  node: Node,
  operands: readonly Value[],
  at: number,
  { axis, parts }: Parted,
): Value | Parted | undefined {
  const lengths = parts.map(({ shape }) => shape[axis]);
  const spans = parts.map((part, i) => ({
    part,
    start: total(lengths.slice(0, i)),
    length: lengths[i],
  }));
  const each = (): Value[] => parts.map((part) => b.copy(node, operands.with(at, part))[0]);
  switch (node.op) {
    case 'cast':
      return { axis, parts: each() };
    case 'transpose':
      return { axis: node.attrs.perm.indexOf(axis), parts: each() };
    case 'slice': {
      const { start, step, shape } = node.attrs;
      if (step[axis] !== 1 || !isFixedShape([start[axis], shape[axis]])) return undefined;
      const cut = spans.flatMap((span) => {
        const first = Math.max(0, start[axis] - span.start);
        const length = Math.min(span.length, start[axis] + shape[axis] - span.start) - first;
        return length > 0
          ? b.op('slice', [span.part], {
              start: start.with(axis, first),
              step,
              shape: shape.with(axis, length),
            })
          : [];
      });
      return cut.length === 1 ? cut[0] : { axis, parts: cut };
    }
    case 'dequantise':
      if (at !== 0) return undefined;
      return {
        axis: 1,
        parts: spans.map(({ part, start, length }) =>
          b.op(node.op, [part, b.sliceAxis(operands[1], 0, start, length)], node.attrs),
        ),
      };
    case 'gather': {
      if (at !== 0 || node.attrs.axis !== axis || node.attrs.batch !== 0) return undefined;
      const [, given] = operands;
      const indices = b.select(b.map('lt', given, 0), b.add(given, total(lengths)), given);
      const { shape } = node.outputs[0];
      const picks = axesOf(given.shape).map((pick) => axis + pick);
      return spans.reduce(
        (earlier, { part, start }) =>
          b.select(
            b.broadcast(b.map('lt', indices, start), shape, picks),
            earlier,
            b.op(node.op, [part, b.sub(indices, start)], node.attrs),
          ),
        b.full(node.outputs[0], 0),
      );
    }
    case 'matmul': {
      const last = parts[0].shape.length - 1;
      if (axis < last - 1) return undefined;
      if (axis !== last - at) return b.concat(each(), axis);
      const other = (start: number, length: number): Value =>
        b.sliceAxis(operands[1 - at], last - 1 + at, start, length);
      return spans
        .map(({ part, start, length }) =>
          at ? b.matmul(other(start, length), part) : b.matmul(part, other(start, length)),
        )
        .reduce((x, y) => b.add(x, y));
    }
    default:
      return undefined;
  }
}
