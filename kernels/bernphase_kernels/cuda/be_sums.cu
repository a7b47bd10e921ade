// Bernstein exponential sums: a thread per point, and a block per 128 points and 4 rows.
//
// Each thread walks outward from its own mode by neighbours' ratios, and divides sum(c w) by sum(w), as the CPU
// kernel does and with the same error. The points come sorted, so a block's windows overlap, and it reads each
// tile of coefficients once, coalesced, into shared memory. A walk stops when the geometric bound on the rest,
// times the row's largest coefficient, is under 2^-50 of the sum so far.

typedef long long whole;

constexpr int THREADS = 128;
constexpr int ROWS = 4;
constexpr double MODE_WEIGHT = 0x1p500;
constexpr double CUT = 0x1p-50;

// The least of the block's values. Every thread must call it.
__device__ static whole block_min(whole value, whole* scratch) {
    scratch[threadIdx.x] = value;
    __syncthreads();
    for (int half = THREADS / 2; half > 0; half /= 2) {
        if (threadIdx.x < half && scratch[threadIdx.x + half] < scratch[threadIdx.x])
            scratch[threadIdx.x] = scratch[threadIdx.x + half];
        __syncthreads();
    }
    const whole least = scratch[0];
    __syncthreads();
    return least;
}

extern "C" __global__ void be_sums(const double* coeffs, const double* ceilings, const double* u,
                                   const whole* order, double* sums, whole rows, whole n, whole points,
                                   double floor_error) {
    __shared__ double ratios[THREADS], tile[ROWS][THREADS];
    __shared__ whole scratch[THREADS];

    const whole slot = (whole)blockIdx.x * THREADS + threadIdx.x;
    const whole top = (whole)blockIdx.y * ROWS;
    const whole point = order[slot < points ? slot : points - 1];
    const int count = rows - top < ROWS ? (int)(rows - top) : ROWS;

    // The weights are Binomial(n, y) with y = 1 / (1 + growth), relative to the one at the mode.
    const double growth = expm1(u[point]);
    const whole mode = growth < 1 ? n - (whole)(n * growth / (1 + growth)) : (whole)(n / (1 + growth));

    double mass = MODE_WEIGHT;
    double weighted[ROWS];
#pragma unroll
    for (int r = 0; r < ROWS; ++r) weighted[r] = r < count ? MODE_WEIGHT * coeffs[(top + r) * (n + 1) + mode] : 0;

    // Walking down is walking up with y and 1 - y exchanged. k counts from the end that the walk starts nearest.
    for (int upward = 0; upward < 2; ++upward) {
        const double odds = upward ? 1 / growth : growth;
        double weight = MODE_WEIGHT;
        whole k = upward ? mode : n - mode;
        for (whole least = block_min(k, scratch); least < n; least = block_min(k, scratch)) {
            // Tiles lie on a fixed grid, so where a walk stops does not depend on the block's other points.
            const whole base = least / THREADS * THREADS;
            const whole j = base + threadIdx.x;
            if (j < n) {
                ratios[threadIdx.x] = (double)(n - j) / (double)(j + 1);
                for (int r = 0; r < ROWS; ++r)
                    tile[r][threadIdx.x] = r < count ? coeffs[(top + r) * (n + 1) + (upward ? j + 1 : n - j - 1)] : 0;
            }
            __syncthreads();  // the tile is complete
            const whole stop = base + THREADS < n ? base + THREADS : n;
            if (k < stop) {
                for (; k < stop; ++k) {
                    weight *= odds * ratios[k - base];
                    mass += weight;
#pragma unroll
                    for (int r = 0; r < ROWS; ++r) weighted[r] = fma(weight, tile[r][k - base], weighted[r]);
                }

                // The weights fall faster from here on, so a geometric series bounds what is left.
                const double ratio = odds * ((double)(n - k) / (double)(k + 1));
                const double rest = weight * ratio;
                const double room = 1 - ratio;
                bool done = rest <= CUT * mass * room;
#pragma unroll
                for (int r = 0; r < ROWS; ++r)
                    if (r < count && rest * ceilings[top + r] > (CUT * fabs(weighted[r]) + floor_error * mass) * room)
                        done = false;
                if (done) k = n;
            }
        }
    }
#pragma unroll
    for (int r = 0; r < ROWS; ++r)
        if (r < count && slot < points) sums[(top + r) * points + point] = weighted[r] / mass;
}
