// The derivatives and the log pmf of long ADPHs, a tile of phases to a block. The reference states the recursions.
//
// Nothing moves by more than a phase in a step. So a block that also carries the 64 phases beside its own can take 64
// steps with no word from the others. Sums follow a fixed order, and each step adds a few rounding errors.

typedef long long whole;

constexpr int THREADS = 256;
constexpr int HALO = 64;
constexpr int OWN = THREADS - HALO;
constexpr int GROUP = 16;
constexpr double LOG_TWO = 0.6931471805599453;

// The scaling of f and H, which adph.cu explains.
constexpr double SCALE = 0x1p500;
constexpr double RESCALE_BELOW = 0x1p436;
constexpr double SAFE_TO_UNSCALE = 1e-150;
constexpr double LEAST_TRUSTED_PMF = 0x1p-700;

// The sum of the values of the threads up to this one. Every thread must call it.
__device__ static double running_sum(double value) {
    __shared__ double values[THREADS], groups[THREADS / GROUP];
    values[threadIdx.x] = value;
    __syncthreads();

    if (threadIdx.x < THREADS / GROUP) {
        double sum = 0;
        for (int k = 0; k < GROUP; ++k) {
            sum += values[threadIdx.x * GROUP + k];
            values[threadIdx.x * GROUP + k] = sum;
        }
        groups[threadIdx.x] = sum;
    }
    __syncthreads();

    double before = 0;
    for (unsigned k = 0; k < threadIdx.x / GROUP; ++k) before += groups[k];
    const double sum = before + values[threadIdx.x];
    __syncthreads();
    return sum;
}

// G needs every tile, so the same steps are launched twice. The first time, each tile writes its part of the pmf at each
// step to `totals`, and last its size. The second time it reads them all, and does what adph_derivatives does, but
// rescales only once. The grid's second axis runs over chains.
extern "C" __global__ void derivative_tiles(const double* alphas, const double* ps, const double* weights,
                                            const whole* slots, const double* fs, double* later_fs, double* hs,
                                            double* totals, double* found, double* jacobian, whole n,
                                            whole jacobian_rows, whole first, whole last, whole is_final) {
    __shared__ double passed[THREADS], earlier[HALO + 1], all[HALO + 1];

    const whole phase = (whole)blockIdx.x * OWN + threadIdx.x;
    const whole at = blockIdx.y * n + phase;
    const bool is_own = phase < n && threadIdx.x < OWN;
    const double alpha = is_own ? alphas[at] : 0;
    const double p = phase < n ? ps[at] : 1;
    double f = phase < n ? fs[at] : 0;
    double h = is_own ? hs[at] : 0;
    double d_alpha = 0;
    double d_p = 0;
    double value = 0;
    totals += (whole)blockIdx.y * gridDim.x * (HALO + 1);
    found += blockIdx.y * (2 * n + 2);
    double* tile_totals = totals + blockIdx.x * (HALO + 1);

    // For each step, the pmf and the part of it that lies in earlier tiles.
    if (is_final && (threadIdx.x < last - first || threadIdx.x == HALO)) {
        double sum = 0;
        for (unsigned tile = 0; tile < gridDim.x; ++tile) {
            if (tile == blockIdx.x) earlier[threadIdx.x] = sum;
            sum += totals[tile * (HALO + 1) + threadIdx.x];
        }
        all[threadIdx.x] = sum;
    }

    for (int k = 0; k < last - first; ++k) {
        passed[threadIdx.x] = f;
        __syncthreads();
        const double following = threadIdx.x + 1 < THREADS ? passed[threadIdx.x + 1] : 0;
        const double part = running_sum(alpha * f);
        if (!is_final && threadIdx.x == OWN - 1) tile_totals[k] = part;
        if (is_final && is_own) {
            const double g = earlier[k] + part;
            const double pmf = all[k];
            const double weight = weights ? weights[first + k] : 0;
            if (weight) {
                d_alpha += weight / pmf * f;
                d_p += weight / pmf * (g - h);
            }
            if (weight && phase == 0) {
                const double log_pmf = pmf > SAFE_TO_UNSCALE ? log(pmf / SCALE) : log(pmf) - 500 * LOG_TWO;
                value += pmf > LEAST_TRUSTED_PMF ? weight * (log_pmf + found[2 * n + 1]) : nan("");
            }
            const whole slot = slots ? slots[first + k] : -1;
            if (slot >= 0) {
                jacobian[slot * n + phase] = f / SCALE;
                jacobian[(jacobian_rows + slot) * n + phase] = (g - h) / p / SCALE;
            }
            h = fma(p, g, (1 - p) * h);
        }
        f = fma(p, following, (1 - p) * f);
    }

    const double size = running_sum(is_own ? f + h : 0);
    if (!is_final && threadIdx.x == OWN - 1) tile_totals[HALO] = size;
    if (!is_final || !is_own) return;

    // H gains at most the pmf at each step, so this bounds the new state.
    double bound = all[HALO];
    for (int k = 0; k < last - first; ++k) bound += all[k];
    const int power = weights && bound > 0 && bound < RESCALE_BELOW ? (int)fmin(490 - log2(bound), 1000.0) : 0;
    later_fs[at] = ldexp(f, power);
    hs[at] = ldexp(h, power);
    found[phase] += d_alpha;
    found[n + phase] += d_p / p;
    if (phase == 0) {
        found[2 * n] += value;
        found[2 * n + 1] -= power * LOG_TWO;
    }
}

// The exponent of a phase that holds no mass.
constexpr double NO_EXPONENT = -1e15;
// A shift of this many binary places takes any fraction to 0, and fits an int.
constexpr double FLUSHING_SHIFT = -2000;

// Every phase has its own binary exponent: `now` and `after` are n fractions and then n exponents. The first `halo`
// threads carry the phases before the block's own.
extern "C" __global__ void log_pmf_tiles(const double* now, double* after, const double* ps, double* logs, whole n,
                                         whole halo, whole steps) {
    __shared__ double flows[2][THREADS], exponents[2][THREADS];
    const whole phase = blockIdx.x * (blockDim.x - halo) + threadIdx.x - halo;
    const bool real = phase >= 0 && phase < n;
    const bool is_own = real && threadIdx.x >= halo;
    const double p = real ? ps[phase] : 1;
    double x = real ? now[phase] : 0;
    double exponent = real ? now[n + phase] : NO_EXPONENT;

    for (whole k = 0; k < steps; ++k) {
        flows[k % 2][threadIdx.x] = p * x;
        exponents[k % 2][threadIdx.x] = exponent;
        if (is_own && phase == n - 1) logs[k] = log(p * x) + exponent * LOG_TWO;
        __syncthreads();

        const double stayed = fma(-p, x, x);
        const double arrived = threadIdx.x ? flows[k % 2][threadIdx.x - 1] : 0;
        const double own = stayed > 0 ? exponent : NO_EXPONENT;
        const double theirs = threadIdx.x ? exponents[k % 2][threadIdx.x - 1] : NO_EXPONENT;
        const double top = fmax(own, theirs);
        const double kept = ldexp(stayed, (int)fmax(own - top, FLUSHING_SHIFT));
        const double gained = ldexp(arrived, (int)fmax(theirs - top, FLUSHING_SHIFT));
        int more;
        x = frexp(kept + gained, &more);
        exponent = x > 0 ? top + more : NO_EXPONENT;
    }
    if (is_own) {
        after[phase] = x;
        after[n + phase] = exponent;
    }
}
