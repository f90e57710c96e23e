import { divides } from '../../../ir/sizes/arithmetic.ts';
import { isFixed } from '../../../ir/sizes/polynomial.ts';
import { storageTextures } from '../../../ir/target-spec.ts';
import type { GpuTarget } from '../../../ir/target.ts';
import { type Memory, storedBytes } from '../../kernel/ir.ts';
import type { Use } from './survey.ts';

/** How a shader declares a memory. */
export interface Layout {
  readonly memory: Memory;
  /** Elements in an entry: a `vec4`, the narrow ones that fill a word, or one. */
  readonly width: number;
  /** Whether an entry is a word of narrow elements. */
  readonly isPacked: boolean;
  /** The runtime copies the argument into a texture before the dispatch. */
  readonly isTexture: boolean;
  /** An array of `f16`, whose entries can be stored one by one without atomics. */
  readonly isHalves: boolean;
}

/** Texels in a row, and the most rows. Every adapter allows this. */
export const textureSide = 4096;

const maxTextures = 4;
/** Below these, the copy costs more than the faster loads save. */
const leastReuse = 4;
const leastLoads = 2 ** 17;

/** A layout for each used memory, by its id. */
export function chooseLayouts(
  uses: readonly Use[],
  tasks: number,
  target: GpuTarget,
): Map<number, Layout> {
  // Software drivers read a buffer lane by lane, with a branch for each, but gather from a texture.
  const hasTextures = !target.hardware && target.features.includes(storageTextures);
  const textures = uses
    .filter((use) => hasTextures && paysAsTexture(use, tasks))
    .sort((a, b) => elementsLoaded(b) - elementsLoaded(a))
    .slice(0, maxTextures);
  return new Map(
    uses.map((use) => {
      const { memory } = use;
      const isHalves =
        packs(memory) &&
        memory.stored === 'u16' &&
        memory.writable &&
        target.features.includes('shader-f16');
      const width = isHalves ? 1 : widthOf(use);
      return [
        memory.id,
        {
          memory,
          width,
          isPacked: packs(memory) && !isHalves,
          isTexture: textures.includes(use),
          isHalves,
        },
      ];
    }),
  );
}

function packs({ stored, space }: Memory): boolean {
  return storedBytes[stored] < 4 && space === 'argument';
}

function widthOf(use: Use): number {
  const { stored, length } = use.memory;
  if (packs(use.memory)) return 4 / storedBytes[stored];
  // A last vec4 would pass the buffer's end, and a store to one component may write all four.
  if (!divides(4, length) || use.hasSingleStores) return 1;
  return use.hasQuadStores || 2 * use.quadLoads > use.singleLoads ? 4 : 1;
}

function paysAsTexture(use: Use, tasks: number): boolean {
  const { space, writable, length } = use.memory;
  if (!isFixed(length)) return false;
  const loads = tasks * elementsLoaded(use);
  const fits = length > 0 && length <= widthOf(use) * textureSide ** 2;
  const isHot = loads >= Math.max(leastLoads, leastReuse * length);
  return space === 'argument' && !writable && fits && isHot;
}

function elementsLoaded(use: Use): number {
  return 4 * use.quadLoads + use.singleLoads;
}
