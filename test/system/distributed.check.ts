import { execFile } from 'node:child_process';
import { mkdtempSync } from 'node:fs';
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import test from 'ava';

// Two ranks on this machine, over shared memory and the loopback interface alone.
const launchers = {
  'Open MPI':
    'mpiexec.openmpi --allow-run-as-root --oversubscribe --mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo -n 2',
  MPICH: 'mpiexec.mpich -launcher fork -hosts 127.0.0.1 -iface lo -genv UCX_TLS sm,self -n 2',
};

const folder = await mkdtemp(join(tmpdir(), 'tracefuse-distributed-'));
test.after.always(() => rm(folder, { recursive: true }));

async function job(launcher, scenario, device = 'wasm', into = mkdtempSync(join(folder, 'job-'))) {
  const script = [
    process.execPath,
    '--import=tsx',
    'test/system/distributed-job.ts',
    scenario,
    into,
    device,
  ];
  const [command, ...args] = [...(launcher?.split(' ') ?? []), ...script];
  const { stderr } = await promisify(execFile)(command, args, { timeout: 120_000 });
  const read = async (rank) =>
    JSON.parse(await readFile(join(into, `${scenario}-${rank}.json`), 'utf8'));
  return { stderr, ranks: await Promise.all((launcher ? [0, 1] : [0]).map(read)) };
}

let alone;
async function checkTraining(t, launcher, device) {
  const [whole] = (await (alone ??= job(undefined, 'training'))).ranks;
  const { ranks, stderr } = await job(launcher, 'training', device);
  t.deepEqual(ranks[0], ranks[1]);
  t.is(ranks[0].length, whole.length);
  t.true(
    whole.every((value, i) => Math.abs(value - ranks[0][i]) < 1e-5),
    `${whole}\n${ranks[0]}`,
  );
  t.is(stderr.match(/^epoch 2\/2/gm).length, 1);
}

for (const [name, launcher] of Object.entries(launchers)) {
  test.serial(`${name}: two ranks on half a batch each match one process, and each other`, (t) =>
    checkTraining(t, launcher, 'wasm'),
  );

  test.serial(
    `${name}: ranks share statistics and stop together, but differ in masks`,
    async (t) => {
      const [{ own: first, ...common }, { own: second, ...other }] = (
        await job(launcher, 'details')
      ).ranks;
      t.deepEqual(common, other);
      t.notDeepEqual(first.mask, second.mask);
      t.deepEqual(
        [first.share, second.share],
        [
          [0, 2, 4],
          [1, 3, 0],
        ],
      );
      t.deepEqual(common.reduced, [[1], 3, [1, 2], 2, 0.5]);
      t.deepEqual([first.names, second.names], [['a'], ['b']]);
      t.deepEqual([common.awkward, common.plain], ['4294967295,NaN,NaN', '1,3']);
      t.true(common.resumed);
      t.deepEqual(common.ending, ['callback', 'NonFiniteLossError', -2, 2]);
      t.true(2 * common.threads <= Math.max(2, availableParallelism()));
    },
  );

  test.serial(`${name}: a rank that throws or leaves ends the job, with the reason`, async (t) => {
    const thrown = await t.throwsAsync(job(launcher, 'throwing'), {
      message: /the disk is on fire/,
    });
    const left = await t.throwsAsync(job(launcher, 'leaving'), {
      message: /another rank has ended/,
    });
    t.false(thrown.killed || left.killed);
  });
}

for (const device of ['native', 'webgpu']) {
  test.serial(`two ranks match one process on ${device}`, (t) =>
    checkTraining(t, launchers['Open MPI'], device),
  );
}

test.serial("another launcher's library is refused", async (t) => {
  const launcher = `${launchers['Open MPI']} -x TRACEFUSE_MPI=libmpich.so.12 -x UCX_TLS=sm,self`;
  await t.throwsAsync(job(launcher, 'leaving'), { message: /started 2 processes.*sees 1/ });
});

test.serial('a checkpoint resumes with another number of ranks', async (t) => {
  t.deepEqual((await job(launchers.MPICH, 'resuming', 'wasm', folder)).ranks, [-5, -5]);
  t.deepEqual(
    (await job(undefined, 'resuming', 'wasm', folder)).ranks,
    [-9],
    'the second epoch begins again',
  );
});

test.serial('with specs, ranks train on batches of any lengths, and compile once', async (t) => {
  const [whole] = (await job(undefined, 'named')).ranks;
  for (const { seen, values } of (await job(launchers.MPICH, 'named')).ranks) {
    t.deepEqual(seen, whole.seen);
    t.false(seen.includes('7'));
    t.true(
      whole.values.every((value, i) => Math.abs(value - values[i]) < 1e-5),
      `${whole.values}\n${values}`,
    );
  }
});

test.serial(
  'ranks share a list of examples, an average and the counts of a confusion',
  async (t) => {
    const { ranks } = await job(launchers.MPICH, 'ragged');
    for (const found of ranks) t.deepEqual(found, [7.5, 2, 0, 0, 5, 2, 0, 0, 5]);
  },
);
