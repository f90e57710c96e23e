import { claimDivisor, spinMilliseconds } from '../cpu/plan.ts';
import { tags } from './steps.ts';

/**
 * The library that every native program runs on: its memory, its threads and the walk over its
 * steps. Threads share a kernel as runtime/wasm/protocol.ts describes.
 */
export const supportSource = `
#define _GNU_SOURCE
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#define OWN_LINE _Alignas(128)
#define HUGE_PAGE (2 << 20)
#define PIECE (1 << 18)

/* Features. */

void __asan_poison_memory_region(void *, size_t);
void __asan_unpoison_memory_region(void *, size_t);
#if defined(__has_feature)
#if __has_feature(address_sanitizer) && !defined(__SANITIZE_ADDRESS__)
#define __SANITIZE_ADDRESS__
#endif
#endif

#if defined(__x86_64__)
/* Older compilers do not know the newer features by name. */
static int cpu_bit(unsigned leaf, int word, int bit) {
  unsigned words[4];
  __asm__("cpuid" : "=a"(words[0]), "=b"(words[1]), "=c"(words[2]), "=d"(words[3]) : "a"(7), "c"(leaf));
  return words[word] >> bit & 1;
}
#endif

int tf_supports(const char *feature) {
#if defined(__x86_64__)
  __builtin_cpu_init();
  if (!strcmp(feature, "avx2")) return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (!strcmp(feature, "avx512"))
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
           __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl");
  if (!strcmp(feature, "avx512-vnni")) return tf_supports("avx512") && cpu_bit(0, 2, 11);
  if (!strcmp(feature, "avx512-bf16")) return tf_supports("avx512") && cpu_bit(1, 0, 5);
#elif defined(__aarch64__)
  if (!strcmp(feature, "neon")) return 1;
#endif
#ifdef __SANITIZE_ADDRESS__
  if (!strcmp(feature, "address-sanitizer")) return 1;
#endif
  return 0;
}

/* Memory: one reserved range, made usable from its start as it is needed. */

void tf_mark(char *base, size_t at, size_t bytes, int is_live) {
#ifdef __SANITIZE_ADDRESS__
  (is_live ? __asan_unpoison_memory_region : __asan_poison_memory_region)(base + at, bytes);
#endif
}

char *tf_reserve(size_t bytes) {
  char *start = mmap(0, bytes + HUGE_PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANON, -1, 0);
  if (start == MAP_FAILED) return 0;
  size_t skipped = -(uintptr_t)start % HUGE_PAGE;
  char *base = start + skipped;
  if (skipped) munmap(start, skipped);
  munmap(base + bytes, HUGE_PAGE - skipped);
#ifdef __linux__
  madvise(base, bytes, MADV_HUGEPAGE);
  /* Otherwise starting a compiler would make every page copy-on-write. */
  madvise(base, bytes, MADV_DONTFORK);
#endif
  return base;
}

int tf_commit(char *base, size_t at, size_t bytes) {
  if (mprotect(base + at, bytes, PROT_READ | PROT_WRITE)) return 0;
  tf_mark(base, at, bytes, 0);
  return 1;
}

/* Changes no content. Unlike madvise, a fault lets the rest of the process map memory meanwhile. */
__attribute__((no_sanitize_address)) void tf_populate(char *base, size_t at, size_t bytes) {
  for (size_t end = at + bytes; at < end; at += 4096) atomic_fetch_add((volatile atomic_int *)(base + at), 0);
}

void tf_discard(char *base, size_t at, size_t bytes) {
  size_t page = sysconf(_SC_PAGESIZE);
  size_t first = (at + page - 1) / page * page, end = (at + bytes) / page * page;
  if (first < end) madvise(base + first, end - first, MADV_DONTNEED);
}

void tf_unreserve(char *base, size_t committed, size_t bytes) {
  tf_mark(base, 0, committed, 1);
  munmap(base, bytes);
}

void tf_write(char *base, size_t at, const char *data, size_t bytes) { memcpy(base + at, data, bytes); }
void tf_copy(char *base, size_t from, size_t to, size_t bytes) { memmove(base + to, base + from, bytes); }

/* A large new array has no pages yet, and faulting them in one by one takes far longer than the copy. */
static void prefault(char *data, size_t bytes) {
#ifdef __linux__
  const int populate_write = 23;
  size_t page = sysconf(_SC_PAGESIZE);
  char *first = data + -(uintptr_t)data % page;
  size_t length = (data + bytes - first) / page * page;
  unsigned char residency;
  if (mincore(first + length - page, page, &residency) || residency & 1) return;
  madvise(first, length, MADV_HUGEPAGE);
  madvise(first, length, populate_write);
#endif
}

void tf_read(char *base, size_t at, char *data, size_t bytes) {
  if (bytes >= 1 << 18) prefault(data, bytes);
  memcpy(data, base + at, bytes);
}

/* Threads. */

typedef void Kernel(char *const *args, char *scratch, int begin, int end);

typedef struct {
  Kernel *kernel;
  char *const *args;
  char *scratch;
  size_t scratch_bytes;
  int64_t tasks, chunks;
} Job;

/* A word that threads wait on, first spinning and then asleep. */
typedef struct {
  OWN_LINE atomic_uint value;
  atomic_int sleepers;
  pthread_mutex_t lock;
  pthread_cond_t changed;
} Signal;

typedef struct {
  OWN_LINE atomic_uint range;
  struct Pool *pool;
  /* Where it last ran. */
  OWN_LINE atomic_int core;
  pthread_t handle;
} Thread;

typedef struct Pool {
  Signal epoch, pending;
  OWN_LINE Job job;
  OWN_LINE int threads;
  int started;
  atomic_int is_stopping;
  Thread thread[];
} Pool;

static double milliseconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1e3 + now.tv_nsec * 1e-6;
}

static void await_change(Signal *signal, unsigned seen) {
  double deadline = 0;
  for (unsigned spins = 1; signal->value == seen; spins++) {
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("yield");
#endif
    if (spins % 64) continue;
    if (!deadline) deadline = milliseconds() + ${spinMilliseconds};
    if (milliseconds() < deadline) continue;
    pthread_mutex_lock(&signal->lock);
    signal->sleepers++;
    while (signal->value == seen) pthread_cond_wait(&signal->changed, &signal->lock);
    signal->sleepers--;
    pthread_mutex_unlock(&signal->lock);
  }
}

static void notify(Signal *signal) {
  if (!signal->sleepers) return;
  /* Whoever is about to sleep holds the lock until it does. */
  pthread_mutex_lock(&signal->lock);
  pthread_mutex_unlock(&signal->lock);
  pthread_cond_broadcast(&signal->changed);
}

static void wake(Pool *pool) {
  pool->epoch.value++;
  notify(&pool->epoch);
}

/*
 * Linux often wakes a thread on the core of the one that woke it, and takes milliseconds to part
 * them. So the caller sends away any worker that it finds on its own core. Nothing stays pinned.
 */
#ifdef __linux__
static void note_core(Thread *thread) {
  int core = sched_getcpu();
  if (thread->core != core) thread->core = core;
}

static void spread(Pool *pool) {
  int core = sched_getcpu();
  for (int at = 1; at < pool->started; at++) {
    Thread *thread = &pool->thread[at];
    cpu_set_t allowed, others;
    if (thread->core != core || pthread_getaffinity_np(thread->handle, sizeof allowed, &allowed)) continue;
    thread->core = -1;
    if (CPU_COUNT(&allowed) < pool->threads) continue;
    others = allowed;
    CPU_CLR(core, &others);
    pthread_setaffinity_np(thread->handle, sizeof others, &others);
    pthread_setaffinity_np(thread->handle, sizeof allowed, &allowed);
  }
}
#else
static void note_core(Thread *thread) {}
static void spread(Pool *pool) {}
#endif

static void work(Pool *pool, int self) {
  unsigned finished = 0;
  for (int turn = 0; turn < pool->threads; turn++) {
    atomic_uint *unclaimed = &pool->thread[(self + turn) % pool->threads].range;
    for (;;) {
      unsigned range = *unclaimed, first = range >> 16, end = range & 0xffff;
      if (first == end) break;
      unsigned count = (end - first + ${claimDivisor - 1}) / ${claimDivisor};
      unsigned rest = turn == 0 ? range + (count << 16) : range - count;
      if (!atomic_compare_exchange_weak(unclaimed, &range, rest)) continue;
      Job *job = &pool->job;
      int64_t claimed = turn == 0 ? first : end - count;
      job->kernel(job->args, job->scratch + self * job->scratch_bytes,
                  claimed * job->tasks / job->chunks, (claimed + count) * job->tasks / job->chunks);
      finished += count;
    }
  }
  if (finished && atomic_fetch_sub(&pool->pending.value, finished) == finished) notify(&pool->pending);
}

static void *serve(void *argument) {
  Thread *thread = argument;
  Pool *pool = thread->pool;
  for (;;) {
    unsigned epoch = pool->epoch.value;
    if (pool->is_stopping) return 0;
    note_core(thread);
    work(pool, thread - pool->thread);
    await_change(&pool->epoch, epoch);
  }
}

static void share(Pool *pool, Job job) {
  int threads = pool->threads;
  pool->job = job;
  atomic_store_explicit(&pool->pending.value, job.chunks, memory_order_relaxed);
  for (int at = 0; at < threads; at++) {
    unsigned first = (at * job.chunks + threads - 1) / threads;
    unsigned end = ((at + 1) * job.chunks + threads - 1) / threads;
    atomic_store_explicit(&pool->thread[at].range, first << 16 | end, memory_order_release);
  }
  wake(pool);
  spread(pool);
  work(pool, 0);
  for (unsigned pending; (pending = pool->pending.value);) await_change(&pool->pending, pending);
}

static void copy_pieces(char *const *ends, char *scratch, int begin, int end) {
  size_t bytes = ends[2] - ends[1], first = (size_t)begin * PIECE, last = (size_t)end * PIECE;
  memcpy(ends[1] + first, ends[0] + first, (last < bytes ? last : bytes) - first);
}

/* Each thread then copies about what it wrote. */
void tf_read_shared(Pool *pool, char *base, size_t at, char *data, size_t bytes) {
  char *ends[] = {base + at, data, data + bytes};
  int64_t pieces = (bytes + PIECE - 1) / PIECE, most = ${claimDivisor} * pool->threads;
  prefault(data, bytes);
  share(pool, (Job){copy_pieces, ends, 0, 0, pieces, pieces < most ? pieces : most});
}

/* Threads that the system refuses leave their ranges to the others. */
Pool *tf_start(int threads) {
  size_t bytes = sizeof(Pool) + threads * sizeof(Thread);
  Pool *pool;
  if (posix_memalign((void **)&pool, _Alignof(Pool), bytes)) return 0;
  memset(pool, 0, bytes);
  pool->threads = threads;
  pthread_mutex_init(&pool->epoch.lock, 0);
  pthread_cond_init(&pool->epoch.changed, 0);
  pthread_mutex_init(&pool->pending.lock, 0);
  pthread_cond_init(&pool->pending.changed, 0);
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, 1 << 20);
  for (pool->started = 1; pool->started < threads; pool->started++) {
    Thread *thread = &pool->thread[pool->started];
    thread->pool = pool;
    if (pthread_create(&thread->handle, &attributes, serve, thread)) break;
  }
  pthread_attr_destroy(&attributes);
  return pool;
}

void tf_stop(Pool *pool) {
  pool->is_stopping = 1;
  wake(pool);
  for (int at = 1; at < pool->started; at++) pthread_join(pool->thread[at].handle, 0);
  free(pool);
}

/* Steps, as steps.ts encodes them. */

typedef struct {
  Pool *pool;
  char *base;
  Kernel *const *kernels;
  const double *addresses;
  size_t scratch_bytes;
  double *times;
} Run;

static char *locate(const Run *run, const int64_t *place) {
  return run->base + (size_t)run->addresses[place[0]] + place[1];
}

static void dispatch(const Run *run, const int64_t *fields) {
  int64_t index = fields[0], kernel = fields[1], tasks = fields[2], chunks = fields[3], count = fields[4];
  char *args[count + 1];
  for (int at = 0; at < count; at++) args[at] = locate(run, fields + 5 + 2 * at);
  char *scratch = run->base + (size_t)run->addresses[0];
  double start = run->times ? milliseconds() : 0;
  if (chunks > 1) share(run->pool, (Job){run->kernels[kernel], args, scratch, run->scratch_bytes, tasks, chunks});
  else if (tasks > 0) run->kernels[kernel](args, scratch, 0, tasks);
  if (run->times) run->times[index] += milliseconds() - start;
}

static void walk(const Run *run, const int64_t *block) {
  for (const int64_t *step = block + 1; step < block + block[0]; step += step[0]) {
    const int64_t *fields = step + 2;
    switch (step[1]) {
    case ${tags.dispatch}:
      dispatch(run, fields);
      break;
    case ${tags.copy}:
      memcpy(locate(run, fields + 2), locate(run, fields), fields[4]);
      break;
    case ${tags.repeat}:
      for (int64_t round = 0; round < fields[0]; round++) walk(run, fields + 1);
      break;
    case ${tags.repeatWhile}:
      for (int64_t round = 0; round < fields[2] && *(uint32_t *)locate(run, fields); round++)
        walk(run, fields + 3);
      break;
    case ${tags.branch}:
      walk(run, *(uint32_t *)locate(run, fields) ? fields + 2 : fields + 2 + fields[2]);
    }
  }
}

/* Returns the milliseconds that it took. */
double tf_run(Pool *pool, char *base, const int64_t *steps, Kernel *const *kernels,
              const double *addresses, size_t scratch_bytes, double *times) {
  double start = milliseconds();
  if (pool) wake(pool);
  walk(&(Run){pool, base, kernels, addresses, scratch_bytes, times}, steps);
  return milliseconds() - start;
}
`;
