import { isBody, type Body, type Step, type Wire } from '../body.ts';

/** A step's operator and attributes, without the graphs that it holds. */
export function headOf({ op, attributes }: Step): string {
  return `${op} ${JSON.stringify(Object.entries(attributes).filter(([, value]) => !isBody(value)))}`;
}

/** All of a graph that must not depend on the sizes. */
export function outline(
  { inputs, steps, outputs }: Body,
  numbers = new Map<Wire, number>(),
): string {
  const define = (wire: Wire): string => {
    numbers.set(wire, numbers.size);
    return `${wire.type}/${wire.shape?.length}`;
  };
  const read = (wire: Wire | undefined): string | number | undefined => {
    if (!wire?.literal) return wire && (wire.weight?.name ?? numbers.get(wire));
    return `${wire.type}/${wire.type === 'i64' ? wire.shape : wire.shape!.length}`;
  };
  const lines = [inputs.map(define).join()];
  for (const step of steps) {
    const held = Object.values(step.attributes).filter(isBody);
    lines.push(
      headOf(step),
      step.inputs.map(read).join(),
      ...held.map((body) => outline(body, numbers)),
    );
    lines.push(step.outputs.map(define).join());
  }
  return [...lines, outputs.map(read).join()].join('\n');
}
