// Bernstein exponential sums: a thread per point where the points are many, and a warp per point where they are few.
//
// A walk goes outward from the point's own mode by neighbours' ratios, and divides sum(c w) by sum(w), as the CPU
// kernel does and with the same error. It stops when the geometric bound on the rest, times the row's largest
// coefficient, is under 2^-50 of the sum so far.

typedef long long whole;

constexpr int THREADS = 128;
constexpr int MOST_ROWS = 4;
constexpr double MODE_WEIGHT = 0x1p500;
constexpr double CUT = 0x1p-50;

// The weights are Binomial(n, y) with y = 1 / (1 + growth), relative to the one at the mode.
__device__ static whole mode_of(whole n, double growth) {
    return growth < 1 ? n - (whole)(n * growth / (1 + growth)) : (whole)(n / (1 + growth));
}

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

struct Tiles {
    double ratios[THREADS];
    double coeffs[MOST_ROWS][THREADS];
    whole scratch[THREADS];
};

// A block takes 128 points and ROWS rows. The points come sorted, so their windows overlap, and the block reads each
// tile of coefficients once, coalesced, into shared memory.
template <int ROWS>
__device__ static void sum_by_threads(Tiles& tiles, const double* coeffs, const double* ceilings, const double* u,
                                      const whole* order, double* sums, whole rows, whole n, whole points,
                                      double floor_error) {
    const whole slot = (whole)blockIdx.x * THREADS + threadIdx.x;
    const whole top = (whole)blockIdx.y * ROWS;
    const whole point = order[slot < points ? slot : points - 1];
    const int count = rows - top < ROWS ? (int)(rows - top) : ROWS;
    const double growth = expm1(u[point]);
    const whole mode = mode_of(n, growth);

    double mass = MODE_WEIGHT;
    double weighted[ROWS];
#pragma unroll
    for (int r = 0; r < ROWS; ++r) weighted[r] = r < count ? MODE_WEIGHT * coeffs[(top + r) * (n + 1) + mode] : 0;

    // Walking down is walking up with y and 1 - y exchanged. k counts from the end that the walk starts nearest.
    for (int upward = 0; upward < 2; ++upward) {
        const double odds = upward ? 1 / growth : growth;
        double weight = MODE_WEIGHT;
        whole k = upward ? mode : n - mode;
        for (whole least = block_min(k, tiles.scratch); least < n; least = block_min(k, tiles.scratch)) {
            // Tiles lie on a fixed grid, so where a walk stops does not depend on the block's other points.
            const whole base = least / THREADS * THREADS;
            const whole j = base + threadIdx.x;
            if (j < n) {
                const whole term = upward ? j + 1 : n - j - 1;
                tiles.ratios[threadIdx.x] = (double)(n - j) / (double)(j + 1);
                for (int r = 0; r < ROWS; ++r)
                    tiles.coeffs[r][threadIdx.x] = r < count ? coeffs[(top + r) * (n + 1) + term] : 0;
            }
            __syncthreads();  // the tile is complete
            const whole stop = base + THREADS < n ? base + THREADS : n;
            if (k < stop) {
                for (; k < stop; ++k) {
                    weight *= odds * tiles.ratios[k - base];
                    mass += weight;
#pragma unroll
                    for (int r = 0; r < ROWS; ++r) weighted[r] = fma(weight, tiles.coeffs[r][k - base], weighted[r]);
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

extern "C" __global__ void sums_of_four_rows(const double* coeffs, const double* ceilings, const double* u,
                                             const whole* order, double* sums, whole rows, whole n, whole points,
                                             double floor_error) {
    __shared__ Tiles tiles;
    sum_by_threads<MOST_ROWS>(tiles, coeffs, ceilings, u, order, sums, rows, n, points, floor_error);
}

extern "C" __global__ void sums_of_one_row(const double* coeffs, const double* ceilings, const double* u,
                                           const whole* order, double* sums, whole rows, whole n, whole points,
                                           double floor_error) {
    __shared__ Tiles tiles;
    sum_by_threads<1>(tiles, coeffs, ceilings, u, order, sums, rows, n, points, floor_error);
}

constexpr int WARP = 32;
constexpr unsigned ALL_LANES = 0xffffffff;
constexpr int RUN = 8;
constexpr double HALF_SCALE = 0x1p-250;

// The product of two numbers that each have the factor MODE_WEIGHT, with that factor once.
__device__ static double scaled_product(double a, double b) { return (a * HALF_SCALE) * (b * HALF_SCALE); }

// The sum of the warp's values, with the same bits in every lane.
__device__ static double warp_total(double value) {
    for (int reach = WARP / 2; reach; reach /= 2) value += __shfl_xor_sync(ALL_LANES, value, reach);
    return value;
}

// A warp per point, with the rows along the grid's second axis. Each lane takes a run of 8 terms, relative to the
// weight before that run. Those weights are then the running product of the lanes' last ones.
extern "C" __global__ void sums_by_warps(const double* coeffs, const double* ceilings, const double* u, double* sums,
                                         whole n, whole points, double floor_error) {
    const whole point = ((whole)blockIdx.x * blockDim.x + threadIdx.x) / WARP;
    if (point >= points) return;

    const int lane = threadIdx.x % WARP;
    const double* row = coeffs + blockIdx.y * (n + 1);
    const double growth = expm1(u[point]);
    const whole mode = mode_of(n, growth);
    double weighted = MODE_WEIGHT * row[mode];
    double own_mass = lane ? 0 : MODE_WEIGHT;

    for (int upward = 0; upward < 2; ++upward) {
        const double odds = upward ? 1 / growth : growth;
        double weight = MODE_WEIGHT;
        for (whole k = upward ? mode : n - mode; k < n;) {
            double last = MODE_WEIGHT;
            double run_mass = 0;
            double run_sum = 0;
            for (whole j = k + lane * RUN; j < k + (lane + 1) * RUN && j < n; ++j) {
                last *= odds * ((double)(n - j) / (double)(j + 1));
                run_mass += last;
                run_sum = fma(last, row[upward ? j + 1 : n - j - 1], run_sum);
            }

            if (lane == 0) last = scaled_product(last, weight);
            for (int reach = 1; reach < WARP; reach *= 2) {
                const double earlier = __shfl_up_sync(ALL_LANES, last, reach);
                if (lane >= reach) last = scaled_product(last, earlier);
            }
            const double previous = __shfl_up_sync(ALL_LANES, last, 1);
            const double before = lane ? previous : weight;

            own_mass += scaled_product(run_mass, before);
            weighted += warp_total(scaled_product(run_sum, before));
            weight = __shfl_sync(ALL_LANES, last, WARP - 1);
            k += WARP * RUN;

            // The mass is at least MODE_WEIGHT. A NaN ends the walk too.
            const double ratio = odds * ((double)(n - k) / (double)(k + 1));
            const double rest = weight * ratio;
            const double allowed = CUT * fabs(weighted) + floor_error * MODE_WEIGHT;
            if (rest <= CUT * MODE_WEIGHT * (1 - ratio) && !(rest * ceilings[blockIdx.y] > allowed * (1 - ratio))) break;
        }
    }

    const double mass = warp_total(own_mass);
    if (lane == 0) sums[blockIdx.y * points + point] = weighted / mass;
}
