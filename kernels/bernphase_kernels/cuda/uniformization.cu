// A vector times the exponential of a bidiagonal matrix, by uniformization: the Poisson mixture of the steps
// x_j <- x_j + diag_j/pace x_j + upper_(j-1)/pace x_(j-1). Each step adds about one rounding error.
//
// Nothing moves by more than a phase in a step. So a block that also carries the `halo` phases before its own can take
// as many steps with no word from the others, and all tiles run at once. A thread keeps four phases in registers, and
// passes its outflow on through shared memory. The times of a call share the steps, and differ only in their weights.
// The grid's second axis runs over groups of up to 8 of them.

typedef long long whole;

constexpr int MOST_THREADS = 256;
constexpr int PHASES = 4;
constexpr int TIMES = 8;

// Takes the steps from `first` to `last`, from `now` to `after`. `weights` is over (time, step), and `sums` over
// (time, phase).
extern "C" __global__ void uniformized_tiles(const double* diag, const double* upper, const double* now, double* after,
                                             const double* weights, double* sums, double pace, whole n, whole halo,
                                             whole times, whole group, whole steps, whole first, whole last) {
    __shared__ double passed[2][MOST_THREADS];
    const whole own_start = blockIdx.x * (blockDim.x * PHASES - halo);
    const whole start = own_start - halo + threadIdx.x * PHASES;
    const whole top = (whole)blockIdx.y * group;
    const int count = (int)(times - top < group ? times - top : group);
    const bool is_own = start >= own_start;

    double x[PHASES], change[PHASES], gain[PHASES], sum[TIMES][PHASES];
#pragma unroll
    for (int j = 0; j < PHASES; ++j) {
        const whole phase = start + j;
        const bool is_real = phase >= 0 && phase < n;
        x[j] = is_real ? now[phase] : 0;
        change[j] = is_real ? diag[phase] / pace : 0;
        gain[j] = is_real && phase + 1 < n ? upper[phase] / pace : 0;
#pragma unroll
        for (int r = 0; r < TIMES; ++r)
            sum[r][j] = first && is_own && is_real && r < count ? sums[(top + r) * n + phase] : 0;
    }

    for (whole k = first; k < last; ++k) {
#pragma unroll
        for (int r = 0; r < TIMES; ++r) {
            if (r >= count) break;
            const double weight = weights[(top + r) * steps + k];
#pragma unroll
            for (int j = 0; j < PHASES; ++j) sum[r][j] = fma(weight, x[j], sum[r][j]);
        }

        passed[k % 2][threadIdx.x] = gain[PHASES - 1] * x[PHASES - 1];
        __syncthreads();  // one barrier is enough, as the two buffers take turns
#pragma unroll
        for (int j = PHASES - 1; j > 0; --j) x[j] = fma(gain[j - 1], x[j - 1], fma(change[j], x[j], x[j]));
        x[0] = fma(change[0], x[0], x[0]) + (threadIdx.x ? passed[k % 2][threadIdx.x - 1] : 0);
    }

#pragma unroll
    for (int j = 0; j < PHASES; ++j) {
        if (!is_own || start + j >= n) break;
        if (blockIdx.y == 0) after[start + j] = x[j];
#pragma unroll
        for (int r = 0; r < TIMES; ++r)
            if (r < count) sums[(top + r) * n + start + j] = sum[r][j];
    }
}
