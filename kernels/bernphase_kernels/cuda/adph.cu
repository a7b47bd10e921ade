// The ADPH's derivatives and log pmf: a block per chain, and many steps per launch. The reference states the recursions.
//
// A thread owns a stretch of phases. Row r of `state` holds the r-th phase of every thread, so reads are coalesced. The
// sums over threads are taken in a fixed order. Each step adds a few rounding errors, relative to G + H for the
// derivatives in p.

typedef long long whole;

constexpr int MOST_THREADS = 128;
constexpr double SCALE = 0x1p500, LOG_TWO = 0.6931471805599453;

// The planes of `state`.
enum { ALPHA, P, F, H, D_ALPHA, D_P, PLANES };

// With `weights`, adds their steps to the gradient, rescaling f and H so that their ratios never underflow. `logs` keeps
// each chain's value and scale. Without, writes row slots[k] of the Jacobian wherever that is not negative.
extern "C" __global__ void adph_derivatives(double* state, const double* weights, const whole* slots, double* logs,
                                            double* jacobian, whole rows, whole n, whole steps, whole jacobian_rows) {
    __shared__ double pmf_parts[MOST_THREADS], sizes[MOST_THREADS], firsts[MOST_THREADS];

    const whole plane = rows * blockDim.x;
    double* own = state + blockIdx.x * PLANES * plane + threadIdx.x;
    double value = logs[2 * blockIdx.x], log_scale = logs[2 * blockIdx.x + 1], pmf_part = 0, size = 0;
    for (whole at = 0; at < plane; at += blockDim.x) {
        pmf_part = fma(own[ALPHA * plane + at], own[F * plane + at], pmf_part);
        size += own[F * plane + at] + own[H * plane + at];
    }
    for (whole k = 0; k < steps; ++k) {
        pmf_parts[threadIdx.x] = pmf_part;
        sizes[threadIdx.x] = size;
        firsts[threadIdx.x] = own[F * plane];
        __syncthreads();
        double g = 0, pmf = 0, whole_size = 0;
        for (unsigned t = 0; t < blockDim.x; ++t) {
            if (t == threadIdx.x) g = pmf;
            pmf += pmf_parts[t];
            whole_size += sizes[t];
        }
        const double beyond = threadIdx.x + 1 < blockDim.x ? firsts[threadIdx.x + 1] : 0;
        __syncthreads();

        const double weight = weights ? weights[k] : 0, share = weight ? weight / pmf : 0;
        if (weight) {
            const double log_pmf = pmf > 1e-150 ? log(pmf / SCALE) : log(pmf) - 500 * LOG_TWO;
            value += pmf > 0x1p-700 ? weight * (log_pmf + log_scale) : nan("");
        }
        const bool rescale = weights && whole_size < 0x1p436;
        const double factor = rescale ? 0x1p64 : 1;
        if (rescale) log_scale -= 64 * LOG_TWO;
        const whole slot = slots ? slots[k] : -1;

        pmf_part = size = 0;
        for (whole r = 0, at = 0; r < rows; ++r, at += blockDim.x) {
            const double alpha = own[ALPHA * plane + at], p = own[P * plane + at];
            const double f = own[F * plane + at], h = own[H * plane + at];
            const whole phase = threadIdx.x * rows + r - (plane - n);
            g = fma(alpha, f, g);
            if (weight) {
                own[D_ALPHA * plane + at] += share * f;
                own[D_P * plane + at] += share * (g - h);
            }
            if (slot >= 0 && phase >= 0) {
                jacobian[slot * n + phase] = f / SCALE;
                jacobian[(jacobian_rows + slot) * n + phase] = (g - h) / p / SCALE;
            }
            const double following = r + 1 < rows ? own[F * plane + at + blockDim.x] : beyond;
            const double later_f = own[F * plane + at] = fma(p, following, (1 - p) * f) * factor;
            size += later_f + (own[H * plane + at] = fma(p, g, (1 - p) * h) * factor);
            pmf_part = fma(alpha, later_f, pmf_part);
        }
    }
    if (threadIdx.x == 0) {
        logs[2 * blockIdx.x] = value;
        logs[2 * blockIdx.x + 1] = log_scale;
    }
}

constexpr double NO_EXPONENT = -1e15;

// One block. Every phase has its own binary exponent. `state` is two buffers of n fractions and n exponents, which take
// turns; the first holds the state after an even number of steps.
extern "C" __global__ void adph_log_pmf(double* state, const double* p, double* logs, whole n, whole steps) {
    for (whole k = 0; k < steps; ++k) {
        const double* now = state + k % 2 * 2 * n;
        double* after = state + (1 - k % 2) * 2 * n;
        if (threadIdx.x == 0) logs[k] = log(p[n - 1] * now[n - 1]) + now[2 * n - 1] * LOG_TWO;
        for (whole j = threadIdx.x; j < n; j += blockDim.x) {
            const double stayed = fma(-p[j], now[j], now[j]), arrived = j ? p[j - 1] * now[j - 1] : 0;
            const double own = stayed > 0 ? now[n + j] : NO_EXPONENT, theirs = j ? now[n + j - 1] : NO_EXPONENT;
            const double top = fmax(own, theirs);
            int more;
            after[j] = frexp(ldexp(stayed, (int)fmax(own - top, -2000.0)) + ldexp(arrived, (int)fmax(theirs - top, -2000.0)), &more);
            after[n + j] = after[j] > 0 ? top + more : NO_EXPONENT;
        }
        __syncthreads();
    }
}
