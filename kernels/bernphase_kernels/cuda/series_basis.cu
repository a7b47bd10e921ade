// The densities of phases in series, and their derivatives in the rates. The reference has the mathematics, and the
// errors are those of the CPU kernel. A thread owns a column whose entries are `stride` apart, so that reads coalesce.

typedef long long whole;

constexpr int THREADS = 128;
// Smaller entries become 0, so that the product of two is never subnormal.
constexpr double FLOOR = 1e-150;

__device__ static double flushed(double value) { return value > FLOOR ? value : 0; }

// Horner's rule for the sum of (time tick)^k / k! on the unit vector `unit`, in place on a column of zeros.
__device__ static void taylor(const double* rates, const double* alpha, whole n, whole lead, double pace, whole terms,
                              whole unit, double time, double* column, whole stride) {
    double* own = column + lead * stride;
    column[unit * stride] = 1;
    for (whole k = terms; k > 0; --k) {
        const double share = time / k;
        double entered = 0;
        for (whole j = 0; j < lead; ++j) {
            const double go = rates[j] / pace;
            entered = fma(alpha[j], own[j * stride], entered);
            column[j * stride] = flushed(fma(fma(go, entered, (1 - go) * column[j * stride]), share, j == unit ? 1. : 0.));
        }
        for (whole i = 0; i < n; ++i) {
            const double go = rates[i] / pace;
            const double onward = i + 1 < n ? own[(i + 1) * stride] : 0;
            own[i * stride] = flushed(fma(fma(go, onward, (1 - go) * own[i * stride]), share, lead + i == unit ? 1. : 0.));
        }
    }
}

// The first `rows` entries of power times a column. The two columns may be one, as a row needs only those below it.
__device__ static void times(const double* power, whole size, whole lead, whole rows, const double* column, double* product,
                             whole stride) {
    for (whole i = 0; i < rows; ++i) {
        double sum = power[i * size + i] * column[i * stride];
        for (whole j = i < lead ? lead : i + 1; j < rows; ++j) sum = fma(power[i * size + j], column[j * stride], sum);
        product[i * stride] = sum;
    }
}

// One block, whose threads take the columns in turn. `powers` starts as zeros.
extern "C" __global__ void series_powers(const double* rates, const double* alpha, whole n, whole lead, double pace,
                                         double slowest, whole terms, double* powers, double* power_logs, whole levels) {
    __shared__ double tops[THREADS];
    const whole size = lead + n;
    double power_log = 0;
    double step = 1 / pace;

    for (whole level = 0; level < levels; ++level, step *= 2, power_log *= 2) {
        double* power = powers + level * size * size;
        double top = 0;
        for (whole c = threadIdx.x; c < size; c += THREADS) {
            if (level) {
                times(power - size * size, size, lead, c + 1, power - size * size + c, power + c, size);
            } else {
                taylor(rates, alpha, n, lead, pace, terms, c, 1, power + c, size);
                for (whole i = 0; i < c; ++i) power[i * size + c] *= exp(slowest / pace - 1);
            }
            power[c * size + c] = exp((slowest - rates[c < lead ? c : c - lead]) * step - power_log);
            for (whole i = 0; i <= c; ++i) top = fmax(top, power[i * size + c]);
        }

        // Scale the power to a largest entry of 1.
        tops[threadIdx.x] = top;
        __syncthreads();
        for (int t = 0; t < THREADS; ++t) top = fmax(top, tops[t]);
        for (whole c = threadIdx.x; c < size; c += THREADS)
            for (whole i = 0; i <= c; ++i) power[i * size + c] = flushed(power[i * size + c] / top);
        power_log += log(top);
        if (threadIdx.x == 0) power_logs[level] = power_log;
        __syncthreads();
    }
}

// Scales a column to the sum 1, and gives the logarithm of what it was.
__device__ static double scale(double* column, whole size, whole stride) {
    double sum = FLOOR * FLOOR;
    for (whole i = 0; i < size; ++i) sum += column[i * stride];
    for (whole i = 0; i < size; ++i) column[i * stride] = flushed(column[i * stride] / sum);
    return log(sum);
}

// A thread per point. `states` has a column for each, and starts as zeros.
extern "C" __global__ void series_points(const double* rates, const double* alpha, whole n, whole lead, double pace,
                                         double slowest, whole terms, const double* powers, const double* power_logs,
                                         whole levels, const double* x, double* states, double* logs, whole count) {
    const whole slot = (whole)blockIdx.x * blockDim.x + threadIdx.x;
    const whole size = lead + n;
    if (slot >= count) return;
    double* column = states + slot;

    // The time is a whole number of steps, taken by the powers of its binary digits, and a rest.
    double steps = floor(x[slot] * pace);
    const double rest = fmin(fmax(x[slot] * pace - steps, 0.), 1.);  // a fused product has more digits than `steps`
    double total = log(rates[n - 1]) - rest - steps * (slowest / pace);
    taylor(rates, alpha, n, lead, pace, terms, size - 1, rest, column, count);
    for (whole level = 0; level < levels && steps > 0; ++level, steps = floor(steps / 2)) {
        if (steps == 2 * floor(steps / 2)) continue;
        times(powers + level * size * size, size, lead, size, column, column, count);
        total += power_logs[level] + scale(column, size, count);
    }
    logs[slot] = total + scale(column, size, count);
}
