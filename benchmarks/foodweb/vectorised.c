/* The practical limit: the same method by hand for a vector register of points at a time, each with its own step. */
#include <math.h>
#include <string.h>
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
typedef double real __attribute__((vector_size(8 * LANES)));
typedef long long bits __attribute__((vector_size(8 * LANES)));
#define REAL(x) ((real){0} + (x))
#define WHERE(condition, yes, no) choose(condition, yes, no)
#define POSITIVE(x) WHERE((x) > 0.0, x, REAL(0.0))
#define EXP(x) exponential(x)

static inline real choose(bits mask, real yes, real no) { return (real)((mask & (bits)yes) | (~mask & (bits)no)); }

/* 2^n times a Taylor series for the remainder, good to 1e-14. */
static inline real exponential(real x) {
    real shifted = x * 1.4426950408889634 + 0x1.8p52, n = shifted - 0x1.8p52;
    real r = x - n * 0.6931471805599453, sum = REAL(1.0 / 39916800);
    static const double terms[11] = {1.0 / 3628800, 1.0 / 362880, 1.0 / 40320, 1.0 / 5040, 1.0 / 720, 1.0 / 120,
                                     1.0 / 24,      1.0 / 6,      0.5,         1.0,        1.0};
    for (int i = 0; i < 11; i++) sum = sum * r + terms[i];
    return (real)((bits)sum + ((bits)shifted << 52));
}

static inline real root(real x) {
    for (int lane = 0; lane < LANES; lane++) x[lane] = sqrt(x[lane]);
    return x;
}

static inline int any(bits mask) {
    long long found = 0;
    for (int lane = 0; lane < LANES; lane++) found |= mask[lane];
    return found != 0;
}

#include "baltic_rates.h"

void sweep(int points, const double *cod, const double *clupeid, int years, int averaged, double rtol,
           double atol, double *means) {
#pragma omp parallel for schedule(dynamic)
    for (int first = 0; first < points; first += LANES) {
        real y[VARIABLES] = {0}, next[VARIABLES], k[7][VARIABLES], total[OUTPUTS] = {0};
        real cod_f = {0}, clupeid_f = {0}, step = REAL(1.0);
        for (int lane = 0; lane < LANES && first + lane < points; lane++) {
            cod_f[lane] = cod[first + lane] / SEASON;
            clupeid_f[lane] = clupeid[first + lane] / SEASON;
        }
        for (int v = 0; v < STATES; v++) y[v] = REAL(START[v]);
        for (int year = 0; year < years; year++) {
            rates(y, k[0], cod_f, clupeid_f);
            for (real left = REAL(SEASON); any(left > 0.0);) {
                real h = WHERE(step < left, step, left);
                attempt(y, k, next, h, cod_f, clupeid_f);
                real error = error_square(y, k, h, rtol, atol);
                bits accept = error <= 1.0;
                for (int v = 0; v < VARIABLES; v++) {
                    y[v] = WHERE(accept, next[v], y[v]);
                    k[0][v] = WHERE(accept, k[6][v], k[0][v]);
                }
                left = WHERE(accept, left - h, left);
                real eighth = root(root(root(error + 1e-12)));
                real factor = 0.9 * root(root(eighth)) / eighth;
                factor = WHERE(factor > 0.2, WHERE(factor < 5.0, factor, REAL(5.0)), REAL(0.2));
                step = WHERE(left > 0.0, h * factor, step);
            }
            if (year >= years - averaged)
                for (int o = 0; o < OUTPUTS; o++) total[o] += y[STATES + o];
            spawn(y);
        }
        for (int lane = 0; lane < LANES && first + lane < points; lane++)
            for (int o = 0; o < OUTPUTS; o++) means[(first + lane) * OUTPUTS + o] = total[o][lane] / averaged;
    }
}
