/* Ecosim in scalar C: one adaptive Dormand-Prince run per point, with OpenMP over the points.

   It has every economy that fishweb has. With one vulnerability for each predator the flows factorise, so a
   group needs two divisions and a link two multiplications, and only the links that exist are visited. */
#include <math.h>
#include <string.h>

#define MOST 300
#define HANDLING 1000.0
#define OUTSIDE_VULNERABILITY 2.0
#define EACH for (int i = 0; i < n; i++)

/* A sparse matrix by rows. */
typedef struct {
    const int *start, *column;
    const double *value;
} Rows;

typedef struct {
    int groups, living;
    Rows by_predator, by_prey;
    const double *biomass, *per_biomass, *outside, *efficiency, *unassimilated, *m0, *fishing, *pace;
    const double *fate, *discard_fate; /* [pool][group]; the second per unit of biomass and effort */
} Web;

static inline double row_times(const Rows *m, int row, const double *restrict x) {
    double even = 0.0, odd = 0.0;
    int at = m->start[row], end = m->start[row + 1];
    for (; at + 1 < end; at += 2) {
        even += m->value[at] * x[m->column[at]];
        odd += m->value[at + 1] * x[m->column[at + 1]];
    }
    return at < end ? even + odd + m->value[at] * x[m->column[at]] : even + odd;
}

static void rates(const Web *w, double effort, double v, const double *restrict b, double *restrict change) {
    const int n = w->groups;
    double food[MOST], hunters[MOST], eaten[MOST], lost[MOST], waste[MOST];
    EACH {
        double y = b[i] * w->per_biomass[i];
        food[i] = y * HANDLING / (HANDLING - 1.0 + y);
        hunters[i] = y * v / (v - 1.0 + y);
    }
    EACH eaten[i] = hunters[i] * row_times(&w->by_predator, i, food);
    EACH lost[i] = food[i] * row_times(&w->by_prey, i, hunters);
    EACH if (w->outside[i] > 0.0) {
        double x = b[i] * w->per_biomass[i];
        eaten[i] += w->outside[i] * x * OUTSIDE_VULNERABILITY / (OUTSIDE_VULNERABILITY - 1.0 + x);
    }
    EACH {
        waste[i] = w->m0[i] * b[i] + w->unassimilated[i] * eaten[i];
        change[i] = w->efficiency[i] * eaten[i] - lost[i] - (w->m0[i] + effort * w->fishing[i]) * b[i];
    }
    for (int pool = 0; pool < n - w->living; pool++) {
        double dead = 0.0, dumped = 0.0;
#pragma omp simd reduction(+ : dead, dumped)
        EACH {
            dead += w->fate[pool * n + i] * waste[i];
            dumped += w->discard_fate[pool * n + i] * b[i];
        }
        int at = w->living + pool;
        change[at] = w->pace[at] * (change[at] + dead + effort * dumped);
    }
}

/* Each group's mean biomass over the last `averaged` years. */
void sweep(const Web *w, int points, const double *efforts, const double *vulnerabilities, int years,
           int averaged, double rtol, double *means) {
    const int n = w->groups;
#pragma omp parallel for schedule(dynamic, 4)
    for (int point = 0; point < points; point++) {
        double b[MOST], s3[MOST], s4[MOST], s5[MOST], s6[MOST], next[MOST], total[MOST] = {0};
        double k1[MOST], k2[MOST], k3[MOST], k4[MOST], k5[MOST], k6[MOST], k7[MOST];
        double effort = efforts[point], v = vulnerabilities[point], step = 0.02, earlier = 1e-4;
        memcpy(b, w->biomass, n * sizeof *b);
        rates(w, effort, v, b, k1);
        for (int year = 0; year < years; year++)
            for (double left = 1.0; left > 0.0;) {
                double h = step < left ? step : left, error = 0.0;
                EACH next[i] = b[i] + h * (1. / 5) * k1[i];
                rates(w, effort, v, next, k2);
                EACH s3[i] = b[i] + h * (3. / 40 * k1[i] + 9. / 40 * k2[i]);
                rates(w, effort, v, s3, k3);
                EACH s4[i] = b[i] + h * (44. / 45 * k1[i] - 56. / 15 * k2[i] + 32. / 9 * k3[i]);
                rates(w, effort, v, s4, k4);
                EACH s5[i] = b[i] + h * (19372. / 6561 * k1[i] - 25360. / 2187 * k2[i] + 64448. / 6561 * k3[i] -
                                         212. / 729 * k4[i]);
                rates(w, effort, v, s5, k5);
                EACH s6[i] = b[i] + h * (9017. / 3168 * k1[i] - 355. / 33 * k2[i] + 46732. / 5247 * k3[i] +
                                         49. / 176 * k4[i] - 5103. / 18656 * k5[i]);
                rates(w, effort, v, s6, k6);
                EACH next[i] = b[i] + h * (35. / 384 * k1[i] + 500. / 1113 * k3[i] + 125. / 192 * k4[i] -
                                           2187. / 6784 * k5[i] + 11. / 84 * k6[i]);
                rates(w, effort, v, next, k7);
#pragma omp simd reduction(+ : error)
                EACH {
                    double e = h * (71. / 57600 * k1[i] - 71. / 16695 * k3[i] + 71. / 1920 * k4[i] -
                                    17253. / 339200 * k5[i] + 22. / 525 * k6[i] - 1. / 40 * k7[i]) /
                               (rtol * fabs(next[i]) + 1e-290);
                    error += e * e;
                }
                if (!isfinite(error)) error = 1e20;
                /* A PI controller, which rejects few steps where stability limits them. */
                double factor = 0.9 * pow(error + 1e-12, -0.085) * pow(earlier, 0.02);
                if (error <= 1.0) {
                    if (year >= years - averaged)
                        EACH total[i] += h * (35. / 384 * b[i] + 500. / 1113 * s3[i] + 125. / 192 * s4[i] -
                                              2187. / 6784 * s5[i] + 11. / 84 * s6[i]);
                    left -= h;
                    earlier = fmax(error, 1e-8);
                    memcpy(b, next, n * sizeof *b);
                    memcpy(k1, k7, n * sizeof *b);
                }
                if (left > 0.0) step = h * fmin(5.0, fmax(0.2, factor));
            }
        EACH means[point * n + i] = total[i] / averaged;
    }
}
