import { isElementwise } from '../../ir/elementwise.ts';
import type { Graph, Node, Value } from '../../ir/graph.ts';
import type { Op } from '../../ir/ops.ts';
import { broadcastShapes } from '../../ir/shapes.ts';
import { reduceIdentity } from '../../ir/tiling.ts';
import { isKind } from '../../ir/traits.ts';
import { sizeOf } from '../../ir/types.ts';
import { OnnxError } from '../errors.ts';
import type { Wire } from './body.ts';
import { elementwiseRules } from './elementwise.ts';
import { type StructuralOp, structuralRules } from './ops.ts';
import { encodingOf } from './quantised.ts';
import { firstOpset, type Rule, scalar, Writer } from './writer.ts';

export function newWriter(opset = firstOpset): Writer {
  return new Writer(translate, opset);
}

/**
 * ONNX's elementwise operators broadcast by themselves, so a value's wire may be any that broadcasts
 * to it. It is expanded only for an operator that needs all of it.
 */
function translate(w: Writer, graph: Graph, inputs: readonly Wire[]): Wire[] {
  const outer = w.layer;
  const compact = new Map(graph.inputs.map((input, i) => [input, inputs[i]]));
  const expanded = new Map<Value, Wire>();
  const whole = (value: Value): Wire => {
    if (isEmpty(value)) return { type: value.dtype, shape: value.shape, literal: { values: [] } };
    if (!expanded.has(value)) expanded.set(value, w.expand(compact.get(value)!, value.shape));
    return expanded.get(value)!;
  };

  for (const node of graph.nodes) {
    if (node.outputs.every(isEmpty)) continue;
    w.layer = node.origin?.layer ?? outer;
    const broadcasts = isElementwise(node.op) || node.op === 'select' || node.op === 'cast';
    const operands = node.inputs.map((input) => (broadcasts ? compact.get(input)! : whole(input)));
    const results = [overNothing(node, operands) ?? write(w, node, operands)].flat();
    node.outputs.forEach((output, i) => {
      if (isEmpty(output)) return;
      results[i].shape ??= broadcasts
        ? broadcastShapes(operands.map((x) => x.shape!))
        : output.shape;
      results[i].encoded ??= encodingOf(node, operands);
      compact.set(output, results[i]);
    });
  }
  const outputs = graph.outputs.map(whole);
  w.layer = outer;
  return outputs;
}

function write(w: Writer, node: Node, operands: Wire[]): Wire | Wire[] {
  if (isElementwise(node.op)) return elementwiseRules[node.op](w, operands);
  if (!(node.op in structuralRules)) {
    throw new OnnxError(
      `exportOnnx: '${node.op}' is an op of lowered graphs. Export the traced one.`,
    );
  }
  const rule = structuralRules[node.op as StructuralOp] as Rule<Op>;
  return rule(w, operands, node);
}

export function isEmpty({ shape }: Value): boolean {
  return sizeOf(shape) === 0;
}

/** The results of an op whose operand is empty, a case that runtimes disagree on. */
function overNothing(node: Node, operands: Wire[]): Wire | Wire[] | undefined {
  if (node.op === 'scan' && node.attrs.length === 0) return operands.slice(node.attrs.consts);
  if (
    node.op === 'concat' ||
    node.op === 'barrier' ||
    node.op === 'check' ||
    isKind(node, 'routine') ||
    node.regions.length > 0
  )
    return undefined;
  if (!node.inputs.some(isEmpty)) return undefined;
  const { dtype } = node.outputs[0];
  switch (node.op) {
    case 'scatter':
    case 'scatterAdd':
      return operands[0];
    case 'pad':
      return scalar(node.attrs.value, dtype);
    case 'maxPool':
      return scalar(reduceIdentity('max', dtype), dtype);
    case 'reduce':
      return scalar(reduceIdentity(node.attrs.kind, dtype), dtype);
    default:
      return scalar(0, dtype);
  }
}
