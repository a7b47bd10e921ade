// Norms of the difference between piecewise polynomials: blocks for each row, whose threads take the stretches in turn.
//
// The tests and the error are those of the CPU kernel. A thread goes through the halves of a stretch by their depth
// and number, and restricts the stretch's series to each, so it needs no stack.

typedef long long whole;

constexpr int THREADS = 64;
constexpr int TERMS = 16;
constexpr int DEEPEST = 24;

// A stretch that bends by less than this share of its slope is cut at its chord's root.
constexpr double STRAIGHT = 5e-5;
// The relative error of the maximum.
constexpr double PEAK_ERROR = 1e-9;
// What rounding adds to a series, as a share of the target's value, and at the least.
constexpr double NOISE = 4e-15;
constexpr double LEAST_NOISE = 1e-305;

// The layout of `rules`.
constexpr int NODES = 0;
constexpr int WEIGHTS = TERMS;
constexpr int GAUSS_TO_SERIES = 2 * TERMS;
constexpr int PANEL_TO_SERIES = (2 + TERMS) * TERMS;
constexpr int RULES = (2 + 2 * TERMS) * TERMS;

// Each thread's series is a column of a shared array, which keeps it out of the registers with no bank conflict.
typedef double Series[TERMS][THREADS];

// The Chebyshev series at t, by Clenshaw's recurrence.
__device__ static double evaluate(const Series series, double t) {
    double latest = 0;
    double previous = 0;
    for (int k = TERMS - 1; k > 0; --k) {
        const double next = fma(2 * t, latest, series[k][threadIdx.x] - previous);
        previous = latest;
        latest = next;
    }
    return fma(t, latest, series[0][threadIdx.x] - previous);
}

__device__ static void clear(Series series) {
    for (int k = 0; k < TERMS; ++k) series[k][threadIdx.x] = 0;
}

__device__ static void add_row(Series series, double value, const double* row) {
    for (int k = 0; k < TERMS; ++k) series[k][threadIdx.x] = fma(value, row[k], series[k][threadIdx.x]);
}

// Adds sign times the source on [left, right] to `sum`, unless that is null. Returns the source's mean there.
__device__ static double restrict_to(const Series source, double left, double right, double sign, Series sum,
                                     const double* rules) {
    double mean = 0;
#pragma unroll 1
    for (int k = 0; k < TERMS; ++k) {
        const double value = evaluate(source, fma(rules[NODES + k], (right - left) / 2, (right + left) / 2));
        mean = fma(value, rules[WEIGHTS + k] / 2, mean);
        if (sum) add_row(sum, sign * value, rules + GAUSS_TO_SERIES + k * TERMS);
    }
    return mean;
}

// Adds sign times a panel's polynomial on [left, right] to `gap`, and returns its mean there.
__device__ static double add_panel(const double* values, const double* ends, double left, double right, double sign,
                                   Series gap, Series scratch, const double* rules) {
    clear(scratch);
#pragma unroll 1
    for (int k = 0; k < TERMS; ++k) add_row(scratch, values[k], rules + PANEL_TO_SERIES + k * TERMS);
    const double width = ends[1] - ends[0];
    return restrict_to(scratch, 2 * (left - ends[0]) / width - 1, 2 * (right - ends[0]) / width - 1, sign, gap, rules);
}

// The mean of |gap| over [-1, 1]. It raises `peak` to the largest |gap|.
__device__ static double settle(const Series gap, Series part, double noise, double& peak, const double* rules) {
    double mean = 0;
    int depth = 0;
    int number = 0;
    int paid_at = DEEPEST + 1;
    while (true) {
        const double share = 1.0 / (1 << depth);
        const double left = 2 * number * share - 1;
        clear(part);
        const double signed_mean = restrict_to(gap, left, left + 2 * share, 1, part, rules);

        // Bounds on the part's size and on its slope.
        double reach = 0;
        double steepest = 0;
        for (int k = 0; k < TERMS; ++k) {
            reach += fabs(part[k][threadIdx.x]);
            steepest += k * k * fabs(part[k][threadIdx.x]);
        }
        const double level = fabs(part[0][threadIdx.x]);
        const double slope = fabs(part[1][threadIdx.x]);
        peak = fmax(peak, fmax(fabs(evaluate(part, -1)), fabs(evaluate(part, 1))));
        const bool last = !(reach - level > noise) || depth == DEEPEST;

        // Add the part's area, unless a larger part that holds it has been paid for.
        if (depth <= paid_at) {
            paid_at = depth;
            if (last || reach <= 2 * level) {
                mean += share * fabs(signed_mean);
            } else if (reach - level - slope <= STRAIGHT * slope + noise) {
                const double root = level < slope ? -part[0][threadIdx.x] / part[1][threadIdx.x] : 1;
                const double before = (1 + root) / 2 * restrict_to(part, -1, root, 1, nullptr, rules);
                mean += share * (fabs(before) + fabs(signed_mean - before));
            } else {
                paid_at = DEEPEST + 1;
            }
        }

        // Go on to the next part if this one can hide no higher peak, and otherwise halve it.
        if (paid_at <= depth && (last || reach <= peak * (1 + PEAK_ERROR) || steepest <= 2 * slope)) {
            for (; number % 2; number /= 2) --depth;
            if (depth == 0) return mean;
            ++number;
        } else {
            ++depth;
            number *= 2;
        }
    }
}

// The last edge at or before x. The first one is.
__device__ static whole panel_at(const double* edges, whole panels, double x) {
    whole low = 0;
    whole high = panels + 1;
    while (high - low > 1) {
        const whole middle = (low + high) / 2;
        if (edges[middle] <= x) low = middle;
        else high = middle;
    }
    return low;
}

// A stretch runs from an edge of either function to the next of either. Past its last edge, a function is 0. The
// grid's second axis shares out the stretches, and each run of `group` rows has its own edges.
extern "C" __global__ void gap_norms(const double* all_edges, const double* rows, const double* target_edges,
                                     const double* target, const double* given_rules, double* norms, whole first_row,
                                     whole group, whole panel_count, whole target_count, whole is_staircase) {
    __shared__ Series gap, part;
    __shared__ double rules[RULES], results[3][THREADS];
    for (int k = threadIdx.x; k < RULES; k += THREADS) rules[k] = given_rules[k];
    __syncthreads();

    double peak = 0;
    double area = 0;
    double squared = 0;
    const whole row = first_row + blockIdx.x;
    const double* edges = all_edges + row / group * (panel_count + 1);
    for (whole s = blockIdx.y * THREADS + threadIdx.x; s < panel_count + target_count + 2; s += gridDim.y * THREADS) {
        const bool is_own = s <= panel_count;
        const double left = is_own ? edges[s] : target_edges[s - panel_count - 1];
        const whole p = is_own ? s : panel_at(edges, panel_count, left);
        const whole q = is_own ? panel_at(target_edges, target_count, left) : s - panel_count - 1;
        if ((p == panel_count && q == target_count) || (!is_own && edges[p] == left)) continue;
        double right;
        if (p == panel_count) right = target_edges[q + 1];
        else if (q == target_count) right = edges[p + 1];
        else right = fmin(edges[p + 1], target_edges[q + 1]);
        if (!(right > left)) continue;

        // The difference of the two functions on the stretch, as a series.
        double wanted = 0;
        clear(gap);
        if (q < target_count && is_staircase) {
            wanted = target[q];
            gap[0][threadIdx.x] = -wanted;
        } else if (q < target_count) {
            wanted = add_panel(target + q * TERMS, target_edges + q, left, right, -1, gap, part, rules);
        }
        if (p < panel_count)
            add_panel(rows + (row * panel_count + p) * TERMS, edges + p, left, right, 1, gap, part, rules);
#pragma unroll 1
        for (int k = 0; k < TERMS; ++k) {
            const double value = evaluate(gap, rules[NODES + k]);
            squared += value * ((right - left) / 2) * value * rules[WEIGHTS + k];
        }
        area += (right - left) * settle(gap, part, NOISE * fabs(wanted) + LEAST_NOISE, peak, rules);
    }

    results[0][threadIdx.x] = peak;
    results[1][threadIdx.x] = area;
    results[2][threadIdx.x] = squared;
    __syncthreads();
    if (threadIdx.x < 3) {
        double total = 0;
        for (int k = 0; k < THREADS; ++k)
            total = threadIdx.x ? total + results[threadIdx.x][k] : fmax(total, results[0][k]);
        norms[(row * gridDim.y + blockIdx.y) * 3 + threadIdx.x] = total;
    }
}
