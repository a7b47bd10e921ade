// Chebyshev series on panels: their values, and the panels of the Bernstein action. interpolation.py gives the
// mathematics, the check and the error.

typedef long long whole;

// Clenshaw's recurrence, at a place from -1 to 1.
__device__ static double series_at(const double* terms, whole count, double place) {
    double latest = 0;
    double before = 0;
    for (whole k = count - 1; k > 0; --k) {
        const double following = fma(2 * place, latest, terms[k] - before);
        before = latest;
        latest = following;
    }
    return fma(place, latest, terms[0] - before);
}

// A thread per point, with the rows along the grid's second axis.
extern "C" __global__ void piecewise_values(const double* edges, const double* series, const double* x, double* values,
                                            whole panels, whole terms, whole points, whole first, whole last) {
    const whole point = first + (whole)blockIdx.x * blockDim.x + threadIdx.x;
    if (point >= last) return;

    whole low = 0;
    whole high = panels;
    while (high - low > 1) {
        const whole middle = (low + high) / 2;
        if (edges[middle] <= x[point]) low = middle;
        else high = middle;
    }

    const bool is_inside = edges[low] <= x[point] && x[point] < edges[high];
    const double place = 2 * (x[point] - edges[low]) / (edges[high] - edges[low]) - 1;
    const double* own = series + (blockIdx.y * panels + low) * terms;
    values[blockIdx.y * points + point] = is_inside ? series_at(own, terms, place) : nan("");
}

constexpr int NODES = 32;
constexpr double MODE_WEIGHT = 0x1p500;
constexpr double MOST_VARIATION = 16;
constexpr double TOLERANCE = 0x1p-45;
// A walk ends when what is left is under this share of its sum, or the second share of its weights.
constexpr double CUT = 0x1p-52;
constexpr double UNDERFLOWING = 1e-312;
// Means under this have lost digits to underflow, and are held to an absolute error.
constexpr double LEAST_MEAN = 1e-305;

// The weight at t + step over that at t, for the entry a. `factor` is 1 - y from the right, and else y/(1 - y).
__device__ static double neighbours_ratio(double a, double t, int step, double factor, bool right) {
    if (right) return step > 0 ? (t + 1) * factor / (t + 1 - a) : (t - a) / (t * factor);
    return step > 0 ? (a - t) * factor / (t + 1) : t / ((a - t + 1) * factor);
}

// The weighted means of v and of |v| for a real index a. The ratios fall outward, which bounds what a walk leaves out.
__device__ static void weighted_means(const double* v, whole n, double u, bool right, double a, double& mean,
                                      double& size) {
    const double y = exp(-u);
    const double factor = right ? -expm1(-u) : 1 / expm1(u);
    const whole mode = (whole)(right ? a / y : a * y);
    double mass = MODE_WEIGHT;
    mean = mode < n ? mass * v[mode] : 0;
    size = fabs(mean);

    for (int step = -1; step < 2; step += 2) {
        double weight = MODE_WEIGHT;
        for (whole t = mode; t + step >= 0; t += step) {
            const double ratio = neighbours_ratio(a, (double)t, step, factor, right);
            if (weight <= (CUT * size + UNDERFLOWING * mass) * (1 - ratio)) break;

            const double value = t + step < n ? v[t + step] : 0;
            weight *= ratio;
            mass += weight;
            mean = fma(weight, value, mean);
            size = fma(weight, fabs(value), size);
        }
    }

    mean = mean / mass * (right ? 1 : y);
    size = size / mass * (right ? 1 : y);
}

// A block per panel, and a thread per node. A row of `panels` is the time's number, the first entry and the width.
// `results` is NaN where it is still to be filled. A panel whose entries have been filled is skipped.
extern "C" __global__ void action_panels(const double* v, const double* times, const whole* panels, const double* nodes,
                                         const double* to_series, double* results, whole n, whole right) {
    __shared__ double values[NODES], sizes[NODES], series[NODES];
    const whole* panel = panels + 3 * (whole)blockIdx.x;
    const whole first = panel[1];
    const double half = panel[2] / 2.0;
    double* result = results + panel[0] * n;
    if (result[first] == result[first]) return;

    const double a = fma(nodes[threadIdx.x], half, first + half);
    double mean;
    double size;
    weighted_means(v, n, times[panel[0]], right, a, mean, size);
    values[threadIdx.x] = mean;
    sizes[threadIdx.x] = size;
    __syncthreads();

    // The first value is taken out, so that a constant comes back exactly.
    double term = threadIdx.x ? 0 : values[0];
    double least = size;
    double most = size;
    for (int j = 0; j < NODES; ++j) {
        term += to_series[threadIdx.x * NODES + j] * (values[j] - values[0]);
        least = fmin(least, sizes[j]);
        most = fmax(most, sizes[j]);
    }
    series[threadIdx.x] = term;
    __syncthreads();

    least += LEAST_MEAN / TOLERANCE;
    const double tail = fmax(fmax(fabs(series[NODES - 3]), fabs(series[NODES - 2])), fabs(series[NODES - 1]));
    if (!(most <= MOST_VARIATION * least && tail <= TOLERANCE * least)) return;

    for (whole k = threadIdx.x; k < panel[2] && first + k < n; k += NODES)
        result[first + k] = series_at(series, NODES, (k - half) / half);
}
