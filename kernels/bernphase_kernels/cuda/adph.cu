// The derivatives of short ADPHs: a block per chain, and many steps per launch. The reference states the recursions.
//
// A thread owns a stretch of phases. Row r of `state` holds the r-th phase of every thread, so reads are coalesced. The
// sums over threads follow a fixed tree. Each step adds a few rounding errors, relative to G + H for the
// derivatives in p.

typedef long long whole;

constexpr int MOST_THREADS = 128;
constexpr double LOG_TWO = 0.6931471805599453;

// f and H are kept times this, so that their small entries do not underflow.
constexpr double SCALE = 0x1p500;
// Once their sum falls below RESCALE_BELOW, both are multiplied by RESCALE_BY, which is exact.
constexpr double RESCALE_BELOW = 0x1p436;
constexpr double RESCALE_BY = 0x1p64;
// A scaled pmf above this is still a normal number when it is divided by SCALE.
constexpr double SAFE_TO_UNSCALE = 1e-150;
// A scaled pmf below this may have lost terms to underflow, so the value becomes NaN.
constexpr double LEAST_TRUSTED_PMF = 0x1p-700;

constexpr int WARP = 32;
constexpr unsigned ALL_LANES = 0xffffffff;

// The sum of the values of the warp's lanes up to this one. Every lane must call it.
__device__ static double warp_running_sum(double value) {
    for (int reach = 1; reach < WARP; reach *= 2) {
        const double earlier = __shfl_up_sync(ALL_LANES, value, reach);
        if (threadIdx.x % WARP >= reach) value += earlier;
    }
    return value;
}

// The planes of `state`.
enum { ALPHA, P, F, H, D_ALPHA, D_P, PLANES };

// Takes the steps from `first` to `last`. With `weights`, adds them to the gradient, rescaling f and H so that their
// ratios never underflow. A chain's row of `found` is the derivatives in alpha and in p, the value, and the logarithm of
// the scale. Without, writes row slots[k] of the Jacobian wherever that is not negative. Idle phases go in front.
extern "C" __global__ void adph_derivatives(const double* alphas, const double* ps, const double* weights,
                                            const whole* slots, double* state, double* found, double* jacobian,
                                            whole rows, whole n, whole jacobian_rows, whole first, whole last) {
    __shared__ double warp_pmfs[MOST_THREADS / WARP], warp_sizes[MOST_THREADS / WARP], firsts[MOST_THREADS];

    const whole plane = rows * blockDim.x;
    const whole first_phase = threadIdx.x * rows - (plane - n);
    double* own = state + blockIdx.x * PLANES * plane + threadIdx.x;
    found += blockIdx.x * (2 * n + 2);
    double value = threadIdx.x ? 0 : found[2 * n];
    double log_scale = threadIdx.x ? 0 : found[2 * n + 1];
    double pmf_part = 0;
    double size = 0;

    // Set up the state at the first launch, and sum this thread's part of the pmf.
    for (whole at = 0, phase = first_phase; at < plane; at += blockDim.x, ++phase) {
        if (first == 0) {
            own[ALPHA * plane + at] = phase < 0 ? 0 : alphas[blockIdx.x * n + phase];
            own[P * plane + at] = phase < 0 ? 1 : ps[blockIdx.x * n + phase];
            own[F * plane + at] = phase == n - 1 ? own[P * plane + at] * SCALE : 0;
            own[H * plane + at] = 0;
            own[D_ALPHA * plane + at] = 0;
            own[D_P * plane + at] = 0;
        }
        pmf_part = fma(own[ALPHA * plane + at], own[F * plane + at], pmf_part);
        size += own[F * plane + at] + own[H * plane + at];
    }

    for (whole k = first; k < last; ++k) {
        // G is the running sum of alpha f over the phases, and its last value is the pmf.
        const double up_to_here = warp_running_sum(pmf_part);
        const double from_the_lanes_before = __shfl_up_sync(ALL_LANES, up_to_here, 1);
        size = warp_running_sum(size);
        if (threadIdx.x % WARP == WARP - 1) {
            warp_pmfs[threadIdx.x / WARP] = up_to_here;
            warp_sizes[threadIdx.x / WARP] = size;
        }
        firsts[threadIdx.x] = own[F * plane];
        __syncthreads();

        double g = threadIdx.x % WARP ? from_the_lanes_before : 0;
        double pmf = 0;
        double whole_size = 0;
        for (unsigned warp = 0; warp < blockDim.x / WARP; ++warp) {
            if (warp == threadIdx.x / WARP) g += pmf;
            pmf += warp_pmfs[warp];
            whole_size += warp_sizes[warp];
        }
        const double beyond = threadIdx.x + 1 < blockDim.x ? firsts[threadIdx.x + 1] : 0;
        __syncthreads();

        // This step's term of the log-likelihood.
        const double weight = weights ? weights[k] : 0;
        const double share = weight ? weight / pmf : 0;
        if (weight && threadIdx.x == 0) {
            const double log_pmf = pmf > SAFE_TO_UNSCALE ? log(pmf / SCALE) : log(pmf) - 500 * LOG_TWO;
            value += pmf > LEAST_TRUSTED_PMF ? weight * (log_pmf + log_scale) : nan("");
        }

        const bool rescale = weights && whole_size < RESCALE_BELOW;
        const double factor = rescale ? RESCALE_BY : 1;
        if (rescale) log_scale -= 64 * LOG_TWO;
        const whole slot = slots ? slots[k] : -1;

        // Add to the derivatives, and take the step.
        pmf_part = 0;
        size = 0;
        for (whole r = 0, at = 0; r < rows; ++r, at += blockDim.x) {
            const double alpha = own[ALPHA * plane + at];
            const double p = own[P * plane + at];
            const double f = own[F * plane + at];
            const double h = own[H * plane + at];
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
            const double later_f = fma(p, following, (1 - p) * f) * factor;
            const double later_h = fma(p, g, (1 - p) * h) * factor;
            own[F * plane + at] = later_f;
            own[H * plane + at] = later_h;
            size += later_f + later_h;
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
