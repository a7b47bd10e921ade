// Uniformization of a general sparse chain. All terms are nonnegative, and a step adds about one rounding error.

typedef long long whole;

// Subnormal numbers never decay, and are slow, so values below this become 0.
constexpr double LEAST_MASS = 1e-307;
// A Poisson walk ends where a weight is this share of the sum, or this share of the weight at the mode.
constexpr double NEGLIGIBLE = 0x1p-60;
constexpr double UNDERFLOWING = 1e-306;

// The threads take the states in turn. A launch is many steps of one block, or one step of many. Row 0 of `history` is given.
extern "C" __global__ void chain_steps(const whole* starts, const whole* sources, const double* chances,
                                       const double* leave, double* history, whole n, whole steps) {
    for (whole k = 0; k < steps; ++k) {
        const double* x = history + k * n;
        for (whole j = (whole)blockIdx.x * blockDim.x + threadIdx.x; j < n; j += (whole)gridDim.x * blockDim.x) {
            double gained = 0;
            for (whole e = starts[j]; e < starts[j + 1]; ++e) gained = fma(chances[e], x[sources[e]], gained);
            const double value = fma(-leave[j], x[j], x[j]) + gained;
            history[(k + 1) * n + j] = value > LEAST_MASS ? value : 0;
        }
        __syncthreads();
    }
}

// A thread per mean, walking outward from its mode.
extern "C" __global__ void poisson_sums(const double* sequence, const double* means, double* sums, whole last,
                                        whole count) {
    const whole slot = (whole)blockIdx.x * blockDim.x + threadIdx.x;
    if (slot >= count) return;

    const double mean = means[slot];
    const double peak = 0x1p500;
    const whole mode = (whole)mean;
    double mass = peak;
    double total = peak * sequence[mode < last ? mode : last];
    for (int step = 1; step >= -1; step -= 2) {
        double weight = peak;
        for (whole k = mode + step; k >= 0 && weight > fmax(NEGLIGIBLE * total, peak * UNDERFLOWING); k += step) {
            weight *= step > 0 ? mean / k : (k + 1) / mean;
            mass += weight;
            total = fma(weight, sequence[k < last ? k : last], total);
        }
    }
    sums[slot] = total / mass;
}
