import { nextMacrotask } from './turns.ts';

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
let collecting: Promise<void> | undefined;

// A job holds on to all that it uses, so what is unreachable can be freed at any time.
const registry = new FinalizationRegistry<Resource>((resource) => resource.free());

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

export function collectIfDue(): Promise<void> | undefined {
  return pressure() >= 1 ? collect() : undefined;
}

/** Brings about a full collection, and frees what it finds. */
export function collect(): Promise<void> {
  return (collecting ??= awaitCollection().finally(() => (collecting = undefined)));
}

/** Engines collect when array buffers pile up, and finalize only between macrotasks. This gives both. */
async function awaitCollection(): Promise<void> {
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
  survivingBytes = heldBytes;
}

function dropBallast(): void {
  try {
    new ArrayBuffer(ballastBytes);
  } catch {
    // An engine refuses only after it has collected, which is all that was wanted.
  }
}
