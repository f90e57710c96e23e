// PyTorch's default exporter lists the parameters, and notes on each node the call that it came from.
import { isFloat } from '../../../ir/dtypes.ts';
import { hostArray } from '../../../ir/storage.ts';
import { nodesWithin, type Description, type OnnxNode, type Stored } from '../description.ts';
import { areEqual, areTransposes, copyNode } from './edits.ts';

const signatureKey = 'pkg.torch.export.ExportedProgram.graph_signature';
const callKey = 'pkg.torch.onnx.fx_node';
const foldedKey = 'pkg.onnxscript.optimizer.folded_from';

/** A tensor of the author's module. */
interface Source {
  readonly path: string;
  readonly isParameter: boolean;
}

/** Whose values a node reads in an initialiser. Undefined where its notes do not say. */
type Owner = Source | 'constant' | undefined;

/** Undefined for a file that has no signature. */
export function bySignature(model: Description): Description | undefined {
  const { metadata, graph } = model;
  const listed = metadata.graph
    .get(signatureKey)
    ?.matchAll(/^(\w+): (PARAMETER|BUFFER|CONSTANT_TENSOR) target='([^']*)'/gm);
  const sources = new Map(
    [...(listed ?? [])].map(([, id, kind, path]) => [
      id,
      { path, isParameter: kind === 'PARAMETER' },
    ]),
  );
  if (!metadata.graph.get(signatureKey)?.includes('USER_OUTPUT')) return undefined;
  const byPath = new Map([...sources.values()].map((source) => [source.path, source]));

  const originOf = (name: string): Source | undefined => {
    const folded =
      metadata.values
        .get(name)
        ?.get(foldedKey)
        ?.matchAll(/'([^']*)'/g) ?? [];
    // A batch norm that was merged into a convolution leaves its bias under this name.
    const names = [name, name.replace(/_bias$/, ''), ...[...folded].map(([, each]) => each)];
    const found = names.flatMap((each) => byPath.get(each) ?? []);
    return byPath.get(name) ?? found.find(({ isParameter }) => isParameter) ?? found[0];
  };
  const floats = [...model.initialisers].filter(([, { dtype }]) => isFloat(dtype));
  const origins = new Map(floats.map(([name]) => [name, originOf(name)]));

  const initialisers = new Map(model.initialisers);
  const constants = new Map(model.constants);
  const splitFrom = new Map<string, string>();
  const taken = new Set([
    ...initialisers.keys(),
    ...constants.keys(),
    ...graph.inputs,
    ...nodesWithin(graph).flatMap((node) => node.outputs),
  ]);
  const copies = new Map<string, string>();
  const owners = new Map(origins);
  const nameFor = (name: string, owner: Owner): string => {
    if (!owner || owner === (origins.get(name) ?? 'constant')) return name;
    let copy = owner === 'constant' ? name : owner.path;
    const key = JSON.stringify([name, copy]);
    if (copies.has(key)) return copies.get(key)!;
    while (taken.has(copy)) copy += '_';
    taken.add(copy);
    copies.set(key, copy);
    (owner === 'constant' ? constants : initialisers).set(copy, initialisers.get(name)!);
    if (owner !== 'constant') owners.set(copy, owner);
    splitFrom.set(copy, name);
    return copy;
  };
  /** The exporter drops a bias that is still zero. */
  const withBias = (node: OnnxNode, inputs: string[], args: (Source | undefined)[]): string[] => {
    const [weight, bias] = [initialisers.get(inputs[1]), args[2]];
    const length = weight && inputs.length === 2 && biasLength(node, weight);
    if (!length || !bias?.isParameter || args.length !== 3 || args[0]) return inputs;
    if (!initialisers.has(bias.path)) {
      const { dtype } = weight;
      initialisers.set(bias.path, { dtype, shape: [length], data: hostArray(dtype, length) });
      owners.set(bias.path, bias);
      splitFrom.set(bias.path, bias.path);
    }
    return [...inputs, bias.path];
  };
  const nodes = graph.nodes.map((node) => {
    const call = metadata.nodes.get(node.outputs[0])?.get(callKey);
    if (!call) return node;
    const args = [...call.slice(call.indexOf('(args')).matchAll(/%(\w+)/g)].map(([, id]) =>
      sources.get(id),
    );
    // A group norm begins as an instance norm whose scale and shift are no weights.
    if (node.op === 'InstanceNormalization' && call.includes('group_norm')) return node;
    const found = ownersOfInputs(node, args, origins);
    const inputs = node.inputs.map((name, i) => nameFor(name, found[i]));
    return { ...node, inputs: withBias(node, inputs, args) };
  });

  const fixed = new Set([...owners.keys()].filter((name) => !owners.get(name)?.isParameter));
  const ties = tieCopies(owners, initialisers);
  return {
    ...model,
    graph: { ...graph, nodes: [...ties, ...nodes] },
    initialisers,
    constants,
    fixed,
    splitFrom,
  };
}

function biasLength({ op, attributes }: OnnxNode, { shape }: Stored): number | undefined {
  const number = (name: string): number | undefined =>
    (attributes.get(name)?.value as readonly number[] | undefined)?.[0];
  if (op === 'Gemm') return shape[number('transB') ? 0 : 1];
  if (op === 'ConvTranspose') return shape[1] * (number('group') ?? 1);
  return op === 'Conv' ? shape[0] : undefined;
}

/** `args` are the tensors of the call that the node is part of, with undefined for computed ones. */
function ownersOfInputs(
  { op, inputs }: OnnxNode,
  args: readonly (Source | undefined)[],
  origins: ReadonlyMap<string, Source | undefined>,
): Owner[] {
  const named = args.filter((source) => source !== undefined);
  const stored = [...inputs.keys()].filter((i) => origins.has(inputs[i]));
  const computed = inputs.filter((name) => name && !origins.has(name)).length;
  return inputs.map((name, i) => {
    if (!origins.has(name)) return undefined;
    const origin = origins.get(name);
    const isOnce = inputs.indexOf(name) === inputs.lastIndexOf(name);
    if (origin && isOnce && named.includes(origin)) return origin;
    if (named.length === 0)
      return origin && args.length <= computed && op !== 'Conv' ? 'constant' : undefined;
    // The ops that take their weights in the order of the call.
    const isDirect =
      /Normalization$|^(Conv|ConvTranspose|Gemm|Gather|PRelu|MatMul|Transpose|Add|Sub|Mul|Div|Expand|Reshape|Slice|Concat)$/.test(
        op,
      );
    if (!isDirect || (!origin && args.length > inputs.length && op !== 'MatMul' && op !== 'Add'))
      return undefined;
    if (named.length === stored.length) return named[stored.indexOf(i)];
    // A linear layer is a product with its weight, which may be transposed first, and a sum with its bias.
    if (stored.length === 1 && ['MatMul', 'Transpose', 'Mul'].includes(op)) return named[0];
    if (stored.length === 1 && (op === 'Add' || op === 'Gemm')) return named.at(-1);
    return undefined;
  });
}

/** Replaces each further copy of a parameter, as it is or transposed, by a node that reads the first. */
function tieCopies(
  owners: ReadonlyMap<string, Source | undefined>,
  initialisers: Map<string, Stored>,
): OnnxNode[] {
  const firsts = new Map<Source, string>();
  for (const [name, owner] of owners) {
    if (owner?.isParameter && (name === owner.path || !firsts.has(owner))) firsts.set(owner, name);
  }
  return [...owners].flatMap(([name, owner]) => {
    const first = owner && firsts.get(owner);
    if (first === undefined || first === name) return [];
    const [original, copy] = [initialisers.get(first)!, initialisers.get(name)!];
    const op = areEqual(original, copy) ? 'Identity' : areTransposes(original, copy) && 'Transpose';
    if (!op) return [];
    initialisers.delete(name);
    return [copyNode(op, first, name)];
  });
}
