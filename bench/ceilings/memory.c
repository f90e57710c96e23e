// Prints the median rate, in GB/s, at which two threads read far more memory than any cache holds.
#define _GNU_SOURCE
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

enum { share = 200 << 20, sweeps = 4, trials = 15 };
typedef long Vector __attribute__((vector_size(64)));
volatile long sink;

static void *sweep(void *start) {
  Vector sum = {0};
  for (int pass = 0; pass < sweeps; pass++)
    for (Vector *at = start; at < (Vector *)start + share / sizeof sum; at++) {
      __builtin_prefetch(at + 64);
      sum += *at;
    }
  for (int lane = 0; lane < 8; lane++) sink += sum[lane];
  return 0;
}

static double seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec + now.tv_nsec * 1e-9;
}

static int ascending(const void *a, const void *b) { return *(double *)a < *(double *)b ? -1 : 1; }

int main(void) {
  char *data = aligned_alloc(2 << 20, 2L * share);
  madvise(data, 2L * share, MADV_HUGEPAGE);
  memset(data, 1, 2L * share);
  double rates[trials];
  for (int trial = 0; trial < trials; trial++) {
    pthread_t other;
    double began = seconds();
    pthread_create(&other, 0, sweep, data + share);
    sweep(data);
    pthread_join(other, 0);
    rates[trial] = 2e-9 * share * sweeps / (seconds() - began);
  }
  qsort(rates, trials, sizeof *rates, ascending);
  printf("%f\n", rates[trials / 2]);
}
