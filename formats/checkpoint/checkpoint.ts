import { checkOptions, globalRng, readSources } from '../../tracer/internal.ts';
import { prepareFill, tensorsByPath, type TensorsByPath } from '../../train/fill.ts';
import { Optimiser } from '../../train/optimiser/optimiser.ts';
import { isRule } from '../../train/rules/rule.ts';
import { FormatError, messageOf, quote } from '../io/errors.ts';
import { isPath, writeAtomically, type PathOrBytes } from '../io/files.ts';
import { withFile } from '../io/open-file.ts';
import { gather, type Content } from '../io/output.ts';
import { corrupt, unseal } from './container.ts';
import { Inventory, type SavedPart } from './parts.ts';
import { contentFor, tensorsIn } from './tensors.ts';
import { isPlainObject, packValue, tensorsAmong, unpackValue } from './values.ts';

/** Things by name, as in `{ model, opt, loader, epoch }`. */
export type CheckpointContents = Readonly<Record<string, unknown>>;

export interface LoadOptions {
  /** Whether to put back the state of the default random generator (true). */
  readonly random?: boolean;
}

interface Body {
  readonly parts: ReadonlyMap<string, SavedPart>;
  readonly extra: ReadonlyMap<string, unknown>;
  readonly random: TensorsByPath;
}

/** Saves that overlap reach the disk in the order in which they were called, and before a later load. */
let lastWrite: Promise<unknown> = Promise.resolve();

/**
 * Saves models, optimisers, loaders, the random state and any plain data, as they stand at the
 * call. The file is written whole or not at all. Without a path it gives the bytes.
 */
export function saveCheckpoint(path: string | URL, contents: CheckpointContents): Promise<void>;
export function saveCheckpoint(contents: CheckpointContents): Promise<Uint8Array>;
export async function saveCheckpoint(first: unknown, second?: unknown): Promise<Uint8Array | void> {
  if (!isPath(first) && second === undefined) return gather('saveCheckpoint', await encode(first));
  if (!isPath(first)) throw new TypeError('Write `saveCheckpoint(path, { model, opt })`.');
  const write = Promise.all([encode(second), lastWrite]).then(([{ pieces }]) =>
    writeAtomically(first, pieces),
  );
  lastWrite = Promise.allSettled([lastWrite, write]).then(() => undefined);
  return write;
}

/**
 * Fills the given models, optimisers and loaders in place, and returns the plain data that was
 * saved beside them. A file that is damaged or does not fit is refused, and nothing changes.
 */
export async function loadCheckpoint<Extra = Record<string, unknown>>(
  source: PathOrBytes,
  targets: CheckpointContents = {},
  options: LoadOptions = {},
): Promise<Extra> {
  checkOptions('loadCheckpoint', options, ['random']);
  const { random = true } = options;
  const entries = entriesOf('loadCheckpoint', targets);
  await lastWrite;
  return withFile(source, async (file) => {
    const { content, end } = await unseal(file);
    if (!Array.isArray(content) || !Array.isArray(content[1]))
      throw corrupt('it has no tensor table');
    const body = bodyOf(unpackValue(content[0], await tensorsIn(content[1], file, end)));
    const extra = new Map(body.extra);
    const handedOver: unknown[] = [];
    const restores = entries.flatMap(([name, target]) => {
      const inventory = new Inventory(target);
      if (!inventory.isLive && inventory.tensors.size === 0) return [];
      const saved = body.parts.get(name) ?? takePlainTensors(name, extra, body);
      const fills = fitting(name, () => inventory.prepareRestore(saved));
      for (const [path, each] of inventory.resumables) {
        if (!(each instanceof Optimiser)) handedOver.push(saved.states.get(path));
      }
      return fills;
    });
    if (random)
      restores.push(fitting('the random state', () => prepareFill(globalRng, body.random)));
    const needed = tensorsAmong([
      body.extra,
      body.random,
      entries.map(([name]) => body.parts.get(name)),
    ]);
    for (const restore of restores) restore();
    // Only now, when the old values have made room.
    await readSources(needed);
    // While these share the weights' storage, the next step would have to copy it.
    const kept = new Set(tensorsAmong([body.extra, handedOver]));
    for (const each of needed) if (!kept.has(each)) each.dispose();
    return Object.fromEntries(extra) as Extra;
  });
}

async function encode(contents: unknown): Promise<Content> {
  const parts = new Map<string, SavedPart>();
  const extra = new Map<string, unknown>();
  for (const [name, value] of entriesOf('saveCheckpoint', contents)) {
    const inventory = new Inventory(value);
    const isModel = name === 'model' && inventory.tensors.size > 0;
    if (inventory.isLive && !isModel && inventory.plain.length > 0) {
      throw new TypeError(
        `saveCheckpoint: ${name}.${inventory.plain[0]} lies among things that are filled in ` +
          'place, so it could not be given back. Save it under a name of its own.',
      );
    }
    if (inventory.isLive || isModel) parts.set(name, inventory.save());
    else extra.set(name, value);
  }
  const body: Body = { parts, extra, random: tensorsByPath(globalRng) };
  return contentFor(...packValue(new Map(Object.entries(body))));
}

function entriesOf(caller: string, contents: unknown): [string, unknown][] {
  const usage = `\`${caller}(path, { model, opt })\``;
  if (typeof contents !== 'object' || contents === null || !isPlainObject(contents)) {
    throw new TypeError(`${caller}: give each thing a name, as in ${usage}.`);
  }
  const entries = Object.entries(contents);
  const [rule] = entries.find(([, value]) => isRule(value)) ?? [];
  if (rule === undefined) return entries;
  throw new TypeError(
    `${caller}: ${rule} is a rule, which has no state. ` +
      `Write \`const opt = setup(rule, model)\`, then ${usage}.`,
  );
}

function bodyOf(value: unknown): Body {
  const fields = ['parts', 'extra', 'random'].map((name) => {
    const field: unknown = value instanceof Map ? value.get(name) : undefined;
    if (field instanceof Map && [...field.keys()].every((key) => typeof key === 'string')) {
      return [name, field] as const;
    }
    throw corrupt(`it has no ${name}`);
  });
  return Object.fromEntries(fields) as unknown as Body;
}

/** A plain tree of tensors is returned unless asked for; then it is filled, like a model. */
function takePlainTensors(name: string, extra: Map<string, unknown>, body: Body): SavedPart {
  if (!extra.has(name)) {
    const names = [...body.parts.keys(), ...body.extra.keys()].map(quote).join(', ');
    throw new FormatError(`the checkpoint has no "${name}". It holds ${names || 'nothing'}.`);
  }
  const saved = new Inventory(extra.get(name));
  if (saved.plain.length === 0) extra.delete(name);
  return saved.save();
}

function fitting<T>(name: string, prepare: () => T): T {
  try {
    return prepare();
  } catch (cause) {
    throw new FormatError(`the checkpoint does not match ${name}: ${messageOf(cause)}`, { cause });
  }
}
