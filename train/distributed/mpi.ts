import { environmentVariable, loadKoffi } from '../../tracer/internal.ts';

export type Reduction = 'sum' | 'max' | 'min';
export type WireArray = Float32Array | Float64Array | Int32Array;

/** The few MPI calls that data parallelism needs, on MPI_COMM_WORLD. All of them block. */
export interface Mpi {
  readonly rank: number;
  readonly size: number;
  /** Overwrites `values` with the result, and returns it. */
  allReduce(values: WireArray, reduction: Reduction): WireArray;
  /** Fills `bytes` with those of rank 0. */
  broadcast(bytes: Uint8Array): void;
  finalize(): void;
}

type Koffi = typeof import('koffi');
type Library = ReturnType<Koffi['load']>;

/** MPICH's handles are integers, fixed by the ABI that Intel MPI and MVAPICH share with it. */
const mpichHandles = {
  comm_world: 0x44000000,
  byte: 0x4c00010d,
  int: 0x4c000405,
  float: 0x4c00040a,
  double: 0x4c00080b,
  op_max: 0x58000001,
  op_min: 0x58000002,
  op_sum: 0x58000003,
};

type HandleName = keyof typeof mpichHandles;

/** A launcher works only with its own library, and is known by the variables that it sets. */
const launchers = [
  { variable: 'OMPI_COMM_WORLD_SIZE', files: ['libmpi.so.40', 'libmpi.40.dylib'] },
  { variable: 'PMI_RANK', files: ['libmpich.so.12', 'libmpi.so.12', 'libmpi.12.dylib'] },
  { variable: 'PMIX_RANK', files: ['libmpi.so.40', 'libmpich.so.12', 'libmpi.so.12'] },
];

// MPI counts in C ints.
const mostPerCall = 2 ** 28;
const threadFunneled = 1;

/** Starts MPI, or gives undefined in a process that no launcher started. */
export async function startMpi(): Promise<Mpi | undefined> {
  const launcher = launchers.find(({ variable }) => environmentVariable(variable) !== undefined);
  if (!launcher) return undefined;
  const koffi = await loadKoffi<Koffi>('Training with MPI');
  // As it loads, UCX tests its memory hooks by moving the heap's end, which races with V8's threads.
  process.env.UCX_MEM_EVENTS ||= 'n';
  const chosen = environmentVariable('TRACEFUSE_MPI');
  const mpi = bind(loadFirst(koffi, chosen ? [chosen] : launcher.files));
  checkSize(mpi);
  return mpi;
}

/** With another launcher's library, each process would silently be a world of its own. */
function checkSize({ size }: Mpi): void {
  const launched = environmentVariable('OMPI_COMM_WORLD_SIZE') ?? environmentVariable('PMI_SIZE');
  if (launched === undefined || Number(launched) === size) return;
  throw new Error(
    `The launcher started ${launched} processes, but the MPI library sees ${size}. ` +
      "Set TRACEFUSE_MPI to the path of the launcher's own library.",
  );
}

function loadFirst(koffi: Koffi, files: readonly string[]): Library {
  const failures: string[] = [];
  for (const file of files) {
    try {
      // Open MPI's plug-ins look its symbols up globally.
      return koffi.load(file, { global: true });
    } catch (error) {
      failures.push(`${file}: ${(error as Error).message}`);
    }
  }
  throw new Error(
    `This process was started by an MPI launcher, but its library did not load ` +
      `(${failures.join('; ')}). Set TRACEFUSE_MPI to the library's path.`,
  );
}

function bind(library: Library): Mpi {
  const isOpenMpi = hasSymbol(library, 'ompi_mpi_comm_world');
  // MPI_IN_PLACE, which stands for the address of the send buffer.
  const inPlace = isOpenMpi ? 1 : -1;
  const handleType = isOpenMpi ? 'void *' : 'int';
  const handles = Object.fromEntries(
    Object.entries(mpichHandles).map(([name, value]) => [
      name,
      isOpenMpi ? library.symbol(`ompi_mpi_${name}`, 'void *') : value,
    ]),
  ) as Record<HandleName, unknown>;

  function declare(name: string, parameters: string[]): (...args: unknown[]) => void {
    const call = library.func(name, 'int', parameters);
    return (...args) => {
      const code = call(...args) as number;
      if (code !== 0) throw new Error(`${name} failed with error ${code}.`);
    };
  }
  function ask(name: string): number {
    const answer = new Int32Array(1);
    declare(name, [handleType, 'void *'])(handles.comm_world, answer);
    return answer[0];
  }

  const init = declare('MPI_Init_thread', ['void *', 'void *', 'int', 'void *']);
  const reduce = declare('MPI_Allreduce', [
    'intptr_t',
    'void *',
    'int',
    handleType,
    handleType,
    handleType,
  ]);
  const broadcast = declare('MPI_Bcast', ['void *', 'int', handleType, 'int', handleType]);
  init(null, null, threadFunneled, new Int32Array(1));

  return {
    rank: ask('MPI_Comm_rank'),
    size: ask('MPI_Comm_size'),
    allReduce(values, reduction) {
      const [type, op] = [handles[typeNameOf(values)], handles[`op_${reduction}`]];
      for (let start = 0; start < values.length; start += mostPerCall) {
        const piece = values.subarray(start, start + mostPerCall);
        reduce(inPlace, piece, piece.length, type, op, handles.comm_world);
      }
      return values;
    },
    broadcast(bytes) {
      for (let start = 0; start < bytes.length; start += mostPerCall) {
        const piece = bytes.subarray(start, start + mostPerCall);
        broadcast(piece, piece.length, handles.byte, 0, handles.comm_world);
      }
    },
    finalize: declare('MPI_Finalize', []),
  };
}

function hasSymbol(library: Library, name: string): boolean {
  try {
    return Boolean(library.symbol(name, 'void *'));
  } catch {
    return false;
  }
}

function typeNameOf(values: WireArray): HandleName {
  if (values instanceof Float32Array) return 'float';
  return values instanceof Float64Array ? 'double' : 'int';
}
