import { enqueue } from './queue.ts';

/** Something outside the JavaScript heap, whose size the collector cannot see. */
export interface Resource {
  /** May be called more than once. */
  free(): void;
}

/** Growth since the last collection that is never worth another. */
const allowanceBytes = 64 * 2 ** 20;
/** Never touched, so it costs address space and no memory. */
const ballastBytes = 256 * 2 ** 20;
const maxCollectionTurns = 64;

let heldBytes = 0;
let survivingBytes = 0;
let unreachable: Resource[] = [];

const registry = new FinalizationRegistry<Resource>((resource) => {
  if (unreachable.push(resource) === 1) enqueue(freeUnreachable);
});

/** Frees `resource` some time after nothing refers to `owner`. */
export function freeWith(owner: object, resource: Resource): void {
  registry.register(owner, resource, resource);
}

export function forget(resource: Resource): void {
  registry.unregister(resource);
}

/** Records bytes taken or, when negative, given back. */
export function account(bytes: number): void {
  heldBytes += bytes;
  survivingBytes = Math.min(survivingBytes, heldBytes);
}

/** Growth since the last collection, where 1 means that the next is due. */
export function pressure(): number {
  return (heldBytes - survivingBytes) / Math.max(allowanceBytes, survivingBytes / 2);
}

/**
 * A job that brings about a full collection and frees what it finds. Engines start one when array
 * buffers pile up, and run finalizers only between macrotasks, so this provides both.
 */
export async function collect(): Promise<void> {
  let hasCollected = false;
  let isFinalised = false;
  const canary = new FinalizationRegistry(() => (hasCollected = true));
  canary.register({}, undefined);
  for (let turn = 0; turn < maxCollectionTurns && !isFinalised; turn++) {
    // Each registry has a turn of its own, so ours may come after the canary's.
    isFinalised = hasCollected;
    if (!hasCollected) dropBallast();
    await nextMacrotask();
  }
  // Using the canary here keeps it alive until now.
  canary.unregister(canary);
  freeUnreachable();
  survivingBytes = heldBytes;
}

function freeUnreachable(): void {
  const resources = unreachable;
  unreachable = [];
  for (const resource of resources) resource.free();
}

function dropBallast(): void {
  try {
    new ArrayBuffer(ballastBytes);
  } catch {
    // An engine refuses only after it has collected, which is all that was wanted.
  }
}

function nextMacrotask(): Promise<void> {
  return new Promise((resolve) => (globalThis.setImmediate ?? setTimeout)(() => resolve()));
}
