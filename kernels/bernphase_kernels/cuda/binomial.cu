// Kernels that need a binomial weight in its own right: sums in logarithms, the order search's refutations, and
// the exponential of the Bernstein generator.
//
// Weights come from the saddle-point form (Loader, 2000), which is off by a few ulps of the logarithm plus
// |i - n y| ulps from rounding y. Block sums follow a fixed tree, so they repeat bit for bit.

typedef long long whole;

constexpr int THREADS = 64;
constexpr double LOG_TWO_PI = 1.8378770664093453;
constexpr double LARGEST = 1.7976931348623157e308;
constexpr double SCALE = 0x1p500;

// log k! - log(sqrt(2 pi k) (k/e)^k)
__device__ static double stirling_error(double k) {
    if (k < 16) {
        double factorial = 1;
        for (double j = 2; j <= k; ++j) factorial *= j;
        return log(factorial) - (k + 0.5) * log(k) + k - LOG_TWO_PI / 2;
    }
    const double s = 1 / (k * k);
    return (1.0 / 12 - (1.0 / 360 - (1.0 / 1260 - (1.0 / 1680 - s / 1188) * s) * s) * s) / k;
}

// k log(k/mean) + mean - k
__device__ static double deviance(double k, double mean, double log_mean) {
    const double v = (k - mean) / (k + mean);

    // Near k = mean the two terms cancel, so there it is summed as a series in v.
    if (fabs(v) > 0.2) return k * (mean > 1e-290 ? log(k / mean) : log(k) - log_mean) + mean - k;
    double series = 0;
#pragma unroll
    for (int power = 25; power > 1; power -= 2) series = (series + 1.0 / power) * v * v;
    return (k - mean) * v + 2 * k * v * series;
}

// Binomial(n, y) for y = exp(-u), 0 < u < inf.
struct Binomial {
    double n, u, y, rest, log_n, log_rest;

    __device__ Binomial(double degree, double time) : n(degree), u(time), y(exp(-time)), rest(-expm1(-time)) {
        log_n = log(n);
        log_rest = u > 1 ? log1p(-y) : log(rest);
    }

    __device__ double log_weight(double i) const {
        if (i == 0) return n * log_rest;
        if (i == n) return -n * u;
        return stirling_error(n) - stirling_error(i) - stirling_error(n - i) - deviance(i, n * y, log_n - u) -
               deviance(n - i, n * rest, log_n + log_rest) + (log(n / (i * (n - i))) - LOG_TWO_PI) / 2;
    }
};

// scaled * exp(top)
struct LogSum {
    double top, scaled;

    __device__ void add(double log_term, double factor) {
        if (!(log_term > -LARGEST)) return;
        if (log_term > top) {
            scaled = scaled * exp(top - log_term) + factor;
            top = log_term;
        } else {
            scaled += factor * exp(log_term - top);
        }
    }
};

// The logarithm of the block's total, valid in thread 0. Every thread must call it.
__device__ static double block_log_total(LogSum own) {
    __shared__ LogSum parts[THREADS];
    parts[threadIdx.x] = own;
    for (int half = THREADS / 2; half > 0; half /= 2) {
        __syncthreads();
        if (threadIdx.x < half) parts[threadIdx.x].add(parts[threadIdx.x + half].top, parts[threadIdx.x + half].scaled);
    }
    return parts[threadIdx.x].top + log(parts[threadIdx.x].scaled);
}

constexpr int GROUP = 64;
constexpr double NEGLIGIBLE = 55;
// A margin for the rounding of large logarithms, as a share of them.
constexpr double LOG_ROUNDING = 1e-9;

// A block per point, and a thread per group of terms. `peaks` has the place of each group's largest coefficient. Those
// terms alone bound the sum from below. A group is left out if that coefficient, times the group's weight nearest the
// mode, lies e^-55 below that, which leaves out under 1e-17 in all.
extern "C" __global__ void log_be_sums(const double* log_coeffs, const whole* peaks, const double* u, double* logs,
                                       whole n) {
    __shared__ double least;
    const double time = u[blockIdx.x];
    if (time == 0 || time > LARGEST) {
        if (threadIdx.x == 0) logs[blockIdx.x] = log_coeffs[time == 0 ? n : 0];
        return;
    }

    const Binomial weights((double)n, time);
    const whole mode = (whole)fmin((n + 1) * weights.y, (double)n);
    LogSum sum = {-LARGEST, 0};
    for (whole first = threadIdx.x * GROUP; first <= n; first += THREADS * GROUP) {
        const whole i = first + peaks[first / GROUP];
        if (log_coeffs[i] > -LARGEST) sum.add(log_coeffs[i] + weights.log_weight((double)i), 1);
    }

    const double bound = block_log_total(sum);
    if (threadIdx.x == 0) least = bound - NEGLIGIBLE;
    __syncthreads();

    sum = {-LARGEST, 0};
    for (whole first = threadIdx.x * GROUP; first <= n; first += THREADS * GROUP) {
        const whole last = first + GROUP <= n ? first + GROUP - 1 : n;
        const whole nearest = mode < first ? first : mode > last ? last : mode;
        const double largest_term = log_coeffs[first + peaks[first / GROUP]] + weights.log_weight((double)nearest);
        if (largest_term < least - LOG_ROUNDING * fabs(least)) continue;
        for (whole i = first; i <= last; ++i)
            if (log_coeffs[i] > -LARGEST) sum.add(log_coeffs[i] + weights.log_weight((double)i), 1);
    }
    const double total = block_log_total(sum);
    if (threadIdx.x == 0) logs[blockIdx.x] = total;
}

__device__ static double tabulated(const double* table, whole cells, double origin, double spacing, whole n, whole i) {
    const double position = fmin(fmax(i * spacing - origin, 0.0), (double)cells);
    const whole cell = position < cells ? (whole)position : cells - 1;
    return i == n ? 1 : fmin(fmax(table[cell] + (position - cell) * (table[cell + 1] - table[cell]), 0.0), 1.0);
}

// A block per order. The window reaches 14 standard deviations past the mode or the first positive coefficient,
// which leaves out under 1e-40 of the largest weight in it.
extern "C" __global__ void tabulated_sums(const double* table, const whole* orders, double* logs, whole cells,
                                          double start, double stop, double u, whole mirrored) {
    const whole n = orders[blockIdx.x];
    const double per_unit = cells / (stop - start);
    const double origin = start * per_unit;
    const double spacing = per_unit / n;
    whole zero = 0;
    whole first = n;
    while (first - zero > 1) {
        const whole middle = (zero + first) / 2;
        if (tabulated(table, cells, origin, spacing, n, middle) > 0) first = middle;
        else zero = middle;
    }
    const Binomial weights((double)n, u);
    const whole mode = (whole)(n * (mirrored ? weights.rest : weights.y));
    const whole reach = (whole)(14 * sqrt(n * weights.y * weights.rest)) + 80;
    const whole low = mode - reach > first ? mode - reach : first;
    const whole high = (mode > first ? mode : first) + reach;
    LogSum sum = {-LARGEST, 0};
    for (whole i = low + threadIdx.x; i <= n && i <= high; i += THREADS)
        sum.add(weights.log_weight((double)(mirrored ? n - i : i)), tabulated(table, cells, origin, spacing, n, i));
    const double total = block_log_total(sum);
    if (threadIdx.x == 0) logs[blockIdx.x] = total;
}

// A thread per entry of v exp(uA), or of exp(uA) v. Entry (i, j) of exp(uA) is y Binomial(j, y)(i). The thread walks
// along its column or row, from the largest entry down to underflow. Neighbouring threads read neighbouring v.
// The grid's second axis runs over times.
extern "C" __global__ void bernstein_action(const double* v, const double* times, double* results, whole n, whole start,
                                            whole stop, whole right) {
    const whole own = start + (whole)blockIdx.x * blockDim.x + threadIdx.x;
    if (own >= stop) return;
    const double u = times[blockIdx.y];
    double* result = results + blockIdx.y * n;
    if (u == 0) {
        result[own] = v[own];
        return;
    }

    const double y = exp(-u);
    const double rest = -expm1(-u);
    const double odds = 1 / expm1(u);
    const whole first = right ? own : 0;
    const whole last = right ? n - 1 : own;
    const whole peak = (whole)fmax(fmin(right ? own / y : (own + 1) * y, (double)last), (double)first);
    const double top = SCALE * exp(Binomial((double)(right ? peak : own), u).log_weight((double)(right ? own : peak)));

    // Walk up from the largest entry, and then down.
    double sum = top * v[peak];
    double weight = top;
    for (whole k = peak; k < last && weight > SCALE * 1e-308; ++k) {
        weight *= right ? (k + 1.0) / (k + 1.0 - own) * rest : (own - k) / (k + 1.0) * odds;
        sum = fma(weight, v[k + 1], sum);
    }
    weight = top;
    for (whole k = peak; k > first && weight > SCALE * 1e-308; --k) {
        weight *= right ? (double)(k - own) / k / rest : k / (own - k + 1.0) / odds;
        sum = fma(weight, v[k - 1], sum);
    }
    result[own] = sum / SCALE * y;
}

// A thread per entry of the matrix, with a block along a row.
extern "C" __global__ void bernstein_matrix(double* matrix, whole n, double u) {
    const whole i = blockIdx.y;
    const whole j = (whole)blockIdx.x * blockDim.x + threadIdx.x;
    if (j < n) matrix[i * n + j] = j < i ? 0 : exp(Binomial((double)j, u).log_weight((double)i) - u);
}
