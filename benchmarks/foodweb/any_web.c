/* Any stage-structured web, by Dormand and Prince's method. It shares no code with fishweb. */
#include <math.h>
#include <string.h>

#define MOST 40

/* Resources come first. A species' stages are consecutive, and `first` is the youngest. Rates are per day. */
typedef struct {
    double first, last, supply, turnover, ingestion, half, efficiency, maintenance, share, log_ratio, death,
        continuous;
} Group;

typedef struct {
    int count, resources, links, eater[MOST * MOST], eaten[MOST * MOST];
    double weight[MOST * MOST];
    const Group *group;
} Web;

/* y holds the bodies, and then the stores. */
static void slope(const Web *w, const double *y, double *dy) {
    int n = w->count;
    double food[MOST], loss[MOST], attack[MOST];
    for (int i = 0; i < n; i++) food[i] = loss[i] = dy[i] = dy[n + i] = 0;
    for (int k = 0; k < w->links; k++) food[w->eater[k]] += w->weight[k] * (y[w->eaten[k]] + y[n + w->eaten[k]]);
    for (int i = w->resources; i < n; i++) attack[i] = w->group[i].ingestion / (w->group[i].half + food[i]);
    for (int k = 0; k < w->links; k++) loss[w->eaten[k]] += w->weight[k] * attack[w->eater[k]] * y[w->eater[k]];
    for (int i = 0; i < w->resources; i++) dy[i] = w->group[i].supply - (w->group[i].turnover + loss[i]) * y[i];
    for (int i = w->resources; i < n; i++) {
        const Group *g = w->group + i;
        double net = g->efficiency * attack[i] * food[i] - g->maintenance, surplus = net > 0 ? net : 0;
        double death = g->death + loss[i] + surplus - net, growth = g->share * surplus;
        double eggs = (surplus - growth) * y[i];
        dy[i] += (growth - death) * y[i];
        dy[n + i] += (1 - g->continuous) * eggs - death * y[n + i];
        dy[(int)g->first] += g->continuous * eggs;
        if (i == (int)g->last || growth <= 0) continue;
        double x = (1 - death / growth) * g->log_ratio;
        double onward = x > 600 ? 0 : fabs(x) < 1e-7 ? -growth / g->log_ratio : (death - growth) / (exp(x) - 1);
        for (int row = i; row < 2 * n; row += n) dy[row] -= onward * y[row], dy[row + 1] += onward * y[row];
    }
}

static const double A[6][6] = {
    {1. / 5},
    {3. / 40, 9. / 40},
    {44. / 45, -56. / 15, 32. / 9},
    {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
    {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
    {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84}};
static const double E[7] = {71. / 57600, 0, -71. / 16695, 71. / 1920, -17253. / 339200, 22. / 525, -1. / 40};

static double total(const Web *w, const double *y, int i) {
    double sum = 0;
    for (int j = w->group[i].first; j <= w->group[i].last; j++) sum += y[j];
    return sum;
}

static int season(const Web *w, double *y, double days, double rtol) {
    int n = w->count, size = 2 * n;
    double k[7][2 * MOST], next[2 * MOST], t = 0, h = 0.5;
    slope(w, y, k[0]);
    for (int steps = 0; t < days; steps++) {
        if (steps > 200000) return 0;
        h = fmin(h, days - t);
        for (int s = 0; s < 6; s++) {
            memcpy(next, y, size * sizeof *y);
            for (int j = 0; j <= s; j++)
                for (int i = 0; i < size; i++) next[i] += h * A[s][j] * k[j][i];
            slope(w, next, k[s + 1]);
        }
        double worst = 0;
        for (int i = 0; i < n; i++) {
            double least = 1e-2 * total(w, y, i) + 1e-300;
            for (int row = i; row < size; row += n) {
                double error = 0;
                for (int j = 0; j < 7; j++) error += E[j] * k[j][row];
                error = fabs(h * error) / (rtol * (fabs(y[row]) + least));
                if (!(error <= worst)) worst = isnan(error) ? INFINITY : error;
            }
        }
        if (worst <= 1) {
            t += h;
            for (int i = 0; i < size; i++) y[i] = next[i] > 0 ? next[i] : 0, k[0][i] = k[6][i];
        }
        h *= fmax(0.2, fmin(4, 0.85 * pow(worst + 1e-9, -0.2)));
    }
    return 1;
}

/* Records the state after each year, and then lifts any species that is below `trace` to that biomass. */
int run(int count, int resources, const Group *group, const double *diet, double days, double rtol, double trace,
        const double *start, int years, double *record) {
    Web w = {count, resources, 0, .group = group};
    for (int i = 0; i < count * count; i++)
        if (diet[i] > 0) w.eater[w.links] = i / count, w.eaten[w.links] = i % count, w.weight[w.links++] = diet[i];
    double y[2 * MOST] = {0};
    memcpy(y, start, count * sizeof *y);
    for (int year = 0; year < years; year++) {
        if (!season(&w, y, days, rtol)) return 0;
        for (int i = resources; i < count; i++) y[(int)group[i].first] += y[count + i], y[count + i] = 0;
        memcpy(record + year * count, y, count * sizeof *y);
        for (int i = resources; i < count; i = group[i].last + 1) {
            double sum = total(&w, y, i);
            if (sum < trace)
                for (int j = i; j <= group[i].last; j++) y[j] = sum > 0 ? y[j] / sum * trace : trace;
        }
    }
    return 1;
}
