import { isNode, nodeBuiltin } from '../runtime/platform.ts';
import { nextMacrotask } from './turns.ts';

/** Something outside the JavaScript heap, whose size the collector cannot see. */
export interface Resource {
  /** May be called more than once. */
  free(): void;
}

const MiB = 2 ** 20;
/** Growth since the last collection that is never worth another. */
const leastAllowance = 64 * MiB;
/** About what it takes to fill that much memory. Only a large heap takes longer to collect. */
const cheapMilliseconds = 40;
/** Stands in for a measurement, which on a large heap is the very pause to be avoided. */
const guessedMillisecondsPerMiB = 1.5;
/** The part of the heap that is code and the like, and quick to mark. */
const ownHeapBytes = 48 * MiB;
/** Never touched, so it costs address space and no memory. */
const ballastBytes = 256 * MiB;
/** Finalizers come some turns after a collection, and more ballast meanwhile would start another. */
const turnsPerBallast = 4;
const maxCollectionTurns = 64 * turnsPerBallast;

let heldBytes = 0;
let survivingBytes = 0;
let abandonedBytes = 0;
let allowanceBytes = leastAllowance;
let measured: { readonly milliseconds: number; readonly heapBytes: number } | undefined;
let isCostly = false;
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

/** Records an array of the host's that is no longer needed. */
export function abandon(bytes: number): void {
  abandonedBytes += bytes;
}

/**
 * The largest result that is better copied off a CPU device. The engine sees an array, and frees a
 * short-lived one in a minor collection, where a device's buffer waits for a full one.
 */
export function untrackedBytes(): number {
  return isCostly ? 8 * MiB : 256;
}

/** Growth since the last collection, where 1 means that the next is due. */
export function pressure(): number {
  return (heldBytes - survivingBytes) / allowanceBytes;
}

export function collectIfDue(): Promise<void> | undefined {
  if (pressure() < 1) return undefined;
  weighCost();
  return pressure() >= 1 ? collect() : undefined;
}

/** While a model moves to a device, keeps the arrays that it leaves from adding up to much. */
export function sweepIfDue(): Promise<void> | undefined {
  if (abandonedBytes < leastAllowance / 2) return undefined;
  weighCost();
  return abandonedBytes > Math.max(allowanceBytes / 2, heldBytes / 16) ? collect() : undefined;
}

/** Brings about a full collection, and frees what it finds. */
export function collect(): Promise<void> {
  return (collecting ??= measuredCollection().finally(() => (collecting = undefined)));
}

async function measuredCollection(): Promise<void> {
  const milliseconds = await awaitCollection();
  measured = { milliseconds, heapBytes: heapBytes() ?? 0 };
  [survivingBytes, abandonedBytes] = [heldBytes, 0];
  weighCost();
}

/** The longer a collection takes, the more garbage may wait for it, as far as memory allows. */
function weighCost(): void {
  const dearness = expectedMilliseconds() / cheapMilliseconds;
  isCostly = dearness > 1;
  const wanted = Math.max(leastAllowance * Math.max(1, dearness), survivingBytes / 2);
  allowanceBytes = Math.min(wanted, Math.max(leastAllowance / 4, spareBytes() / 4));
}

function expectedMilliseconds(): number {
  const heap = heapBytes();
  if (heap === undefined) return measured?.milliseconds ?? 0;
  const guess = (guessedMillisecondsPerMiB * Math.max(0, heap - ownHeapBytes)) / MiB;
  if (!measured || heap > 2 * measured.heapBytes) return guess;
  // Far more than the guess, and the process was only kept waiting.
  return Math.min(measured.milliseconds, cheapMilliseconds + 3 * guess);
}

function heapBytes(): number | undefined {
  return isNode ? nodeBuiltin('v8').getHeapStatistics().used_heap_size : undefined;
}

/** What garbage could take at most. Wasm's memory and most GPUs' end at a few GiB in any case. */
function spareBytes(): number {
  const most = 4096 * MiB;
  if (!isNode) return most / 2;
  const limit = Math.min(nodeBuiltin('os').totalmem(), process.constrainedMemory?.() || Infinity);
  return Math.min(most, limit - heapBytes()! - survivingBytes);
}

/**
 * Engines collect when array buffers pile up, and finalize only between macrotasks. This gives both,
 * and returns the time that the engine held the thread for.
 */
async function awaitCollection(): Promise<number> {
  let hasCollected = false;
  let isFinalised = false;
  let milliseconds = 0;
  const canary = new FinalizationRegistry(() => (hasCollected = true));
  canary.register({}, undefined);
  for (let turn = 0; turn < maxCollectionTurns && !isFinalised; turn++) {
    // Each registry has a turn of its own, so ours may come after the canary's.
    isFinalised = hasCollected;
    const start = performance.now();
    if (!hasCollected && turn % turnsPerBallast === 0) dropBallast();
    milliseconds += performance.now() - start;
    await nextMacrotask();
  }
  // Using the canary here keeps it alive until now.
  canary.unregister(canary);
  return milliseconds;
}

function dropBallast(): void {
  try {
    new ArrayBuffer(ballastBytes);
  } catch {
    // An engine refuses only after it has collected, which is all that was wanted.
  }
}
