import type { Builder } from '../ir/builder.ts';
import type { Graph, Node, Value } from '../ir/graph.ts';
import { isKind, traits } from '../ir/traits.ts';
import { isDecoder } from './decoders.ts';
import { keep, scanParts } from './masks.ts';
import { rewrite } from './rewrite.ts';
import { hasNode, subgraph } from './subgraph.ts';

/** Moves work that is the same on every step out of loops. */
export function hoistInvariants(graph: Graph): Graph {
  if (!hasNode(graph, isLoop)) return graph;
  return rewrite(
    graph,
    (b, node, inputs) =>
      isLoop(node) ? emitHoisted(b, node, inputs, hoistInvariants(node.regions[0])) : undefined,
    hoistInvariants,
  );
}

function isLoop(node: Node): node is Node<'scan' | 'loop'> {
  return node.op === 'scan' || node.op === 'loop';
}

/** Emits the loop with this body, after its invariant work. Unchanging carries become consts. */
export function emitHoisted(
  b: Builder,
  node: Node<'scan' | 'loop'>,
  inputs: readonly Value[],
  body: Graph,
): readonly Value[] {
  const { consts } = node.attrs;
  const counts = { consts, carries: node.op === 'scan' ? node.attrs.carries : body.outputs.length };
  const [constInputs, carryInputs, xInputs] = scanParts(body.inputs, counts);
  const [constArgs, carryArgs, xArgs] = scanParts(inputs, counts);
  const steady = carryInputs.map((carry, i) => carry === body.outputs[i]);
  if (node.attrs.stops) steady[steady.length - 1] = false;
  const fixedInputs = [...constInputs, ...keep(carryInputs, steady)];
  const hoisted = hoistedValues(body, fixedInputs);
  if (hoisted.length === 0 && !steady.includes(true)) return b.copy(node, inputs, [body]);

  const fixedArgs = [...constArgs, ...keep(carryArgs, steady)];
  const newConsts = [...fixedArgs, ...b.inline(subgraph(body, fixedInputs, hoisted), fixedArgs)];
  const moving = body.outputs.map((_, i) => !steady[i]);
  const carries = keep(carryArgs, moving);
  const operands = [...newConsts, ...carries, ...xArgs];
  const region = subgraph(
    body,
    [...fixedInputs, ...hoisted, ...keep(carryInputs, moving), ...xInputs],
    keep(body.outputs, moving),
  );
  const attrs =
    node.op === 'scan'
      ? { ...node.attrs, consts: newConsts.length, carries: carries.length }
      : { ...node.attrs, consts: newConsts.length };
  const results = b.emit(node.op, operands, attrs, [region]);
  let next = 0;
  return moving.map((moves, i) => (moves ? results[next++] : carryArgs[i]));
}

/** A custom backward function, such as one that clips, must see each step's cotangent apart. */
function mustStay(node: Node): boolean {
  const isCustom = ({ op }: Node): boolean => op === 'customVjp';
  const holdsCustom = node.regions.some((body) => hasNode(body, isCustom));
  return isKind(node, 'fence') || isCustom(node) || holdsCustom;
}

/** The values to compute before the loop that the rest of the body reads. */
function hoistedValues(body: Graph, fixedInputs: readonly Value[]): Value[] {
  const invariant = new Set(fixedInputs);
  const [movable, lazy, read] = [new Set<Value>(), new Set<Value>(), new Set(body.outputs)];
  for (const node of body.nodes) {
    const { op, inputs, outputs } = node;
    const isInvariant = !mustStay(node) && inputs.every((input) => invariant.has(input));
    // These cost nothing where they are read, but would take memory as a loop's operand.
    const isLazy =
      isDecoder(node) ||
      isKind(node, 'data', 'generated') ||
      (isKind(node, 'view') && (traits[op].resizes === 'grows' || lazy.has(inputs[0])));
    if (!isInvariant || isLazy) for (const input of inputs) read.add(input);
    if (!isInvariant) continue;
    for (const output of outputs) {
      invariant.add(output);
      (isLazy ? lazy : movable).add(output);
    }
  }
  return [...movable].filter((value) => read.has(value));
}
