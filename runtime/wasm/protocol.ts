/**
 * How the calling thread and the workers share a kernel, through a block of 32-bit words.
 *
 * The caller describes the job, deals each thread a range of its chunks and advances `epoch`.
 * Threads claim from the front of their own range, and then from the back of the others'. A worker
 * reads the job only while it holds a claim, so one that is late or absent holds nobody up.
 *
 * Words that different threads write are on different cache lines.
 */
export const word = {
  epoch: 0,
  sleepers: 16,
  started: 17,
  /** Chunks that are not finished. */
  pending: 32,
  callerSleeps: 33,
  failed: 34,
  slot: 48,
  serial: 49,
  codeAddress: 50,
  codeBytes: 51,
  memoryPages: 52,
  table: 53,
  scratch: 54,
  scratchBytes: 55,
  tasks: 56,
  chunks: 57,
  /** For each thread, its unclaimed chunks: `first << 16 | end`. */
  ranges: 64,
} as const;

export const rangeSpacing = 16;
