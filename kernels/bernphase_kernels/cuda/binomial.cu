// Kernels that need a binomial weight in its own right: sums in logarithms, the order search's sums, and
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

// A table as the coefficients of order n.
struct Tabulated {
    const double* table;
    whole cells;
    double origin;
    double spacing;
    whole n;
    const double* ends;

    __device__ double at(whole i) const {
        if (i == 0) return ends[0];
        if (i == n) return ends[1];

        const double position = fmin(fmax(i * spacing - origin, 0.0), (double)cells);
        const whole cell = position < cells ? (whole)position : cells - 1;
        const double value = table[cell] + (position - cell) * (table[cell + 1] - table[cell]);
        return fmin(fmax(value, 0.0), 1.0);
    }
};

constexpr double TABLE_CUT = 0x1p-46;

// A thread per sum. The method and the error are those of the CPU kernel.
extern "C" __global__ void tabulated_sums(const double* tables, const whole* bounds, const whole* origins,
                                          const whole* divisions, const double* ends, const whole* which,
                                          const whole* orders, const double* u, double* logs, whole first, whole last,
                                          whole mirrored) {
    const whole k = first + (whole)blockIdx.x * blockDim.x + threadIdx.x;
    if (k >= last) return;

    const whole t = which[k];
    const whole n = orders[k];
    const Tabulated coeffs = {tables + bounds[t], bounds[t + 1] - bounds[t] - 1, (double)origins[t],
                              (double)divisions[t] / n, n, ends + 2 * t};
    const double growth = expm1(u[k]);
    const double odds = mirrored ? growth : 1 / growth;
    const double inverse_odds = mirrored ? 1 / growth : growth;

    whole anchor = (whole)fmin((n + 1) / (1 + inverse_odds), (double)n);
    const bool from_the_mode = coeffs.at(anchor) > 0;
    if (!from_the_mode) {
        // Bisect for the first positive coefficient.
        whole zero = anchor;
        anchor = n;
        while (anchor - zero > 1) {
            const whole middle = (zero + anchor) / 2;
            if (coeffs.at(middle) > 0) anchor = middle;
            else zero = middle;
        }
    }

    double total = coeffs.at(anchor);
    double mass = 1;
    double weight = 1;
    for (whole i = anchor; i < n; ++i) {
        const double ratio = (double)(n - i) / (i + 1) * odds;
        weight *= ratio;
        if (weight <= TABLE_CUT * total * (1 - ratio)) break;
        mass += weight;
        total += weight * coeffs.at(i + 1);
    }

    if (!from_the_mode) {
        logs[k] = log(total) + Binomial((double)n, u[k]).log_weight((double)(mirrored ? n - anchor : anchor));
        return;
    }

    weight = 1;
    for (whole i = anchor; i > 0; --i) {
        const double ratio = (double)i / (n - i + 1) * inverse_odds;
        weight *= ratio;
        if (weight <= TABLE_CUT * total * (1 - ratio)) break;
        mass += weight;
        total += weight * coeffs.at(i - 1);
    }
    logs[k] = log(total / mass);
}

// The density's coefficient d_i of a row.
__device__ static double density_at(const double* row, whole i) { return i ? i * fabs(row[i] - row[i - 1]) : 0; }

// A block per row. Its threads take the chords in turn, and then one adds up the variation.
extern "C" __global__ void fill_rows(const double* knots, const whole* nodes, const whole* knot_bounds,
                                     const whole* bounds, double* coeffs, double* variations, whole falling) {
    const whole r = blockIdx.x;
    const whole n = bounds[r + 1] - bounds[r] - 1;
    double* row = coeffs + bounds[r];
    for (whole k = knot_bounds[r] + threadIdx.x; k < knot_bounds[r + 1]; k += blockDim.x) {
        const bool is_last = k + 1 == knot_bounds[r + 1];
        const whole length = is_last ? 1 : nodes[k + 1] - nodes[k];
        const double slope = is_last ? 0 : (knots[k + 1] - knots[k]) / length;
        for (whole j = 0; j < length; ++j) row[nodes[k] + j] = fmin(fmax(slope * j + knots[k], 0.0), 1.0);
    }
    __syncthreads();
    if (threadIdx.x) return;

    double variation = 0;
    double previous = density_at(row, falling ? n : 0);
    for (whole k = 0; k <= n; ++k) {
        const whole i = falling ? n - k : k;
        const double density = density_at(row, i);
        variation += fabs(density - previous);
        variations[bounds[r] + i] = variation;
        previous = density;
    }
}

// These four are the CPU kernel's, which gives their reasons.
constexpr double ROW_CUT = 0x1p-50;
constexpr double START_WEIGHT = 0x1p980;
constexpr double LAST_ODDS = 700;
constexpr double DEEP = 1e-290;

// For a mode at which the coefficient is 0: the nearest index at which it or the density is not.
__device__ static whole nearest_term(const double* row, whole n, whole mode, bool falling) {
    whole before = falling ? -1 : mode;
    whole after = falling ? mode : n;
    while (after - before > 1) {
        const whole middle = (before + after) / 2;
        if ((row[middle] == 0) == falling) after = middle;
        else before = middle;
    }
    return after;
}

__device__ static double log_share(double part, double all) {
    return part > DEEP * all ? log(part / all) : log(part) - log(all);
}

// A thread per point, which takes its terms one by one. The method and the error are those of the CPU kernel.
extern "C" __global__ void log_row_sums(const double* coeffs, const double* variations, const whole* bounds,
                                        const whole* rows, const double* u, double* logs, whole points, whole first,
                                        whole last, whole falling) {
    const whole point = first + (whole)blockIdx.x * blockDim.x + threadIdx.x;
    if (point >= last) return;

    const whole start = bounds[rows[point]];
    const whole n = bounds[rows[point] + 1] - start - 1;
    const double* row = coeffs + start;
    const double time = u[point];
    const double growth = expm1(fmin(time, LAST_ODDS));
    const double rest = time > LAST_ODDS ? exp(LAST_ODDS - time) : 1;
    const whole mode = (whole)fmin((n + 1) / (1 + growth), (double)n);
    const bool is_inside = time > 0 && time <= LARGEST;
    const bool from_the_mode = row[mode] > 0 || !is_inside;
    const whole anchor = from_the_mode ? mode : nearest_term(row, n, mode, falling);

    double mass = START_WEIGHT;
    double curve = mass * row[anchor];
    double density = mass * density_at(row, anchor);
    double variation = mass * variations[start + anchor];
    for (int step = -1; step < 2; step += 2) {
        // From any other start than the mode, all terms on one side are 0.
        if (!is_inside || !(from_the_mode || (step < 0) == (bool)falling)) continue;

        const double odds = step < 0 ? growth : 1 / growth;
        double weight = START_WEIGHT;
        whole i = anchor;
        for (whole k = step < 0 ? n - anchor : anchor; k < n; ++k) {
            const double ratio = (double)(n - k) / (k + 1);
            weight = weight * odds * ratio * rest;
            i += step;

            mass += weight;
            curve = fma(weight, row[i], curve);
            density = fma(weight, density_at(row, i), density);
            variation = fma(weight, variations[start + i], variation);
            if (weight * (ratio * odds) <= ROW_CUT * curve * (1 - ratio * odds)) break;
        }
    }

    double log_scale = 0;
    if (!from_the_mode) {
        mass = START_WEIGHT;
        log_scale = Binomial((double)n, time).log_weight((double)anchor);
    }
    logs[point] = log_share(curve, mass) + log_scale;
    logs[points + point] = log_share(density, mass) + log_scale;
    logs[2 * points + point] = log_share(variation, mass) + log_scale;
}

// A thread per entry of v exp(uA), or of exp(uA) v. Entry (i, j) of exp(uA) is y Binomial(j, y)(i). The thread walks
// along its column or row, from the largest entry down to underflow. Neighbouring threads read neighbouring v.
// The grid's second axis runs over times. An entry that is not NaN has been filled by a panel.
extern "C" __global__ void bernstein_action(const double* v, const double* times, double* results, whole n, whole start,
                                            whole stop, whole right) {
    const whole own = start + (whole)blockIdx.x * blockDim.x + threadIdx.x;
    if (own >= stop) return;
    const double u = times[blockIdx.y];
    double* result = results + blockIdx.y * n;
    if (result[own] == result[own]) return;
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
