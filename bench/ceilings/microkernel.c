// Prints one core's median GFLOPS on a register tile whose operands stay in the L1 cache.
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#if defined(__AVX512F__)
enum { lanes = 16, columns = 4 };
#elif defined(__AVX__)
enum { lanes = 8, columns = 2 };
#else
enum { lanes = 4, columns = 2 };
#endif
enum { rows = 6, depth = 64, sweeps = 20000, trials = 101 };

typedef float Vector __attribute__((vector_size(4 * lanes)));
float left[depth][rows];
Vector right[depth][columns], results[rows][columns];

static void sweep(void) {
  Vector sums[rows][columns] = {0};
  for (int pass = 0; pass < sweeps; pass++)
    for (int step = 0; step < depth; step++)
#pragma GCC unroll 8
      for (int i = 0; i < rows; i++)
#pragma GCC unroll 8
        for (int j = 0; j < columns; j++) sums[i][j] += left[step][i] * right[step][j];
#pragma GCC unroll 8
  for (int i = 0; i < rows; i++)
#pragma GCC unroll 8
    for (int j = 0; j < columns; j++) results[i][j] = sums[i][j];
}

static double nanoseconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1e9 + now.tv_nsec;
}

static int ascending(const void *x, const void *y) {
  return (*(double *)x > *(double *)y) - (*(double *)x < *(double *)y);
}

int main(void) {
  double rates[trials];
  for (int trial = 0; trial < trials; trial++) {
    double start = nanoseconds();
    sweep();
    rates[trial] = 2.0 * sweeps * depth * rows * columns * lanes / (nanoseconds() - start);
  }
  qsort(rates, trials, sizeof *rates, ascending);
  printf("%f\n", rates[trials / 2]);
}
