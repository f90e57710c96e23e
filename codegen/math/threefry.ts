import type { KernelBuilder } from '../kernel/builder.ts';
import type { Operand } from '../kernel/ir.ts';

const keyParity = 0x1bd11bda;
const rotations = [
  [13, 15, 26, 6],
  [17, 29, 16, 24],
];

export function threefry(
  k: KernelBuilder,
  key0: Operand,
  key1: Operand,
  counter0: Operand,
  counter1: Operand,
): Operand {
  const keys = [key0, key1, k.op('xor', k.op('xor', key0, key1), keyParity)];
  let [x, y] = [k.add(counter0, key0), k.add(counter1, key1)];
  for (let group = 1; group <= 5; group++) {
    for (const distance of rotations[(group - 1) % 2]) {
      x = k.add(x, y);
      y = k.op('xor', x, rotateLeft(k, y, distance));
    }
    x = k.add(x, keys[group % 3]);
    y = k.add(y, k.add(keys[(group + 1) % 3], group));
  }
  return k.op('xor', x, y);
}

function rotateLeft(k: KernelBuilder, x: Operand, distance: number): Operand {
  return k.op('or', k.shift('shiftLeft', x, distance), k.shift('shiftRight', x, 32 - distance));
}
