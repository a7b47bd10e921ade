// The derivatives of short ADPHs: a block per chain, and many steps per launch. The reference states the recursions.
//
// A thread owns a stretch of phases. Row r of `state` holds the r-th phase of every thread, so reads are coalesced. The
// sums over threads are taken in a fixed order. Each step adds a few rounding errors, relative to G + H for the
// derivatives in p.

typedef long long whole;

constexpr int MOST_THREADS = 128;
constexpr double SCALE = 0x1p500, LOG_TWO = 0.6931471805599453;

// The planes of `state`.
enum { ALPHA, P, F, H, D_ALPHA, D_P, PLANES };

// Takes the steps from `first` to `last`. With `weights`, adds them to the gradient, rescaling f and H so that their
// ratios never underflow. A chain's row of `found` is the derivatives in alpha and in p, the value, and the logarithm of
// the scale. Without, writes row slots[k] of the Jacobian wherever that is not negative. Idle phases go in front.
extern "C" __global__ void adph_derivatives(const double* alphas, const double* ps, const double* weights,
                                            const whole* slots, double* state, double* found, double* jacobian,
                                            whole rows, whole n, whole jacobian_rows, whole first, whole last) {
    __shared__ double pmf_parts[MOST_THREADS], sizes[MOST_THREADS], firsts[MOST_THREADS];

    const whole plane = rows * blockDim.x, first_phase = threadIdx.x * rows - (plane - n);
    double* own = state + blockIdx.x * PLANES * plane + threadIdx.x;
    found += blockIdx.x * (2 * n + 2);
    double value = found[2 * n], log_scale = found[2 * n + 1], pmf_part = 0, size = 0;
    for (whole at = 0, phase = first_phase; at < plane; at += blockDim.x, ++phase) {
        if (first == 0) {
            own[ALPHA * plane + at] = phase < 0 ? 0 : alphas[blockIdx.x * n + phase];
            own[P * plane + at] = phase < 0 ? 1 : ps[blockIdx.x * n + phase];
            own[F * plane + at] = phase == n - 1 ? own[P * plane + at] * SCALE : 0;
            own[H * plane + at] = own[D_ALPHA * plane + at] = own[D_P * plane + at] = 0;
        }
        pmf_part = fma(own[ALPHA * plane + at], own[F * plane + at], pmf_part);
        size += own[F * plane + at] + own[H * plane + at];
    }
    for (whole k = first; k < last; ++k) {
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
            const whole phase = first_phase + r;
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
    for (whole at = 0, phase = first_phase; at < plane; at += blockDim.x, ++phase) {
        if (phase < 0) continue;
        found[phase] = own[D_ALPHA * plane + at];
        found[n + phase] = own[D_P * plane + at] / own[P * plane + at];
    }
    if (threadIdx.x == 0) {
        found[2 * n] = value;
        found[2 * n + 1] = log_scale;
    }
}
