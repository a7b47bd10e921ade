// Bidiagonal matrices: stiff actions, the start of the dense exponential, and solves. The mathematics and the errors
// are those of the CPU kernels.

typedef long long whole;

constexpr int STAGES = 16;
constexpr int PHASES = 8;
constexpr int CHUNK = 64;
constexpr double FAST_PHASE = 8;

// Radau collocation. A block is a pipeline of 8 phases with a thread per stage, in which each phase runs one step behind
// the one before. It replaces one chunk of `stages`, the values of the phase before its first, by those of its last.
// One launch is a diagonal of (block of phases, chunk). `solutions` holds each phase's 16 x 16 matrix. The grid's
// second axis runs over times.
extern "C" __global__ void collocation_wave(const double* decays, const double* gains, const double* solutions,
                                            double* ends, double* stages, whole n, whole steps, whole wave,
                                            whole first_tile) {
    __shared__ double values[2][PHASES][STAGES], edge[CHUNK][STAGES];

    stages += blockIdx.y * steps * STAGES;
    const int stage = threadIdx.x % STAGES;
    const int place = threadIdx.x / STAGES;
    const whole tile = first_tile + blockIdx.x;
    const whole first = (wave - tile) * CHUNK;
    const int count = steps - first < CHUNK ? (int)(steps - first) : CHUNK;
    const int phases = n - tile * PHASES < PHASES ? (int)(n - tile * PHASES) : PHASES;
    const whole phase = blockIdx.y * n + tile * PHASES + (place < phases ? place : 0);

    for (int k = place; k < count; k += PHASES) edge[k][stage] = stages[(first + k) * STAGES + stage];
    double column[STAGES];
    double to_constant = 0;
    double x = ends[phase];
#pragma unroll
    for (int k = 0; k < STAGES; ++k) {
        column[k] = solutions[(phase * STAGES + k) * STAGES + stage];
        to_constant += column[k];
    }
    const double z = decays[phase];
    const double gain = gains[phase];

    for (int tick = 0; tick < count + phases; ++tick) {
        __syncthreads();
        const int step = tick - place;
        const int now = tick % 2;
        if (place >= phases || step < 0 || step > count) continue;
        if (step > 0) x = values[1 - now][place][STAGES - 1];
        if (step == count) continue;

        // The inflow is its last value, `level`, and a part that varies over the step.
        const double* before = place ? values[1 - now][place - 1] : edge[step];
        const double level = before[STAGES - 1];
        double varying = 0;
#pragma unroll
        for (int k = 0; k < STAGES; ++k) varying = fma(before[k] - level, column[k], varying);
        double value;
        if (z > FAST_PHASE) {
            // A fast phase follows its inflow, so only its distance from that is solved for.
            value = fma(x - gain / z * level, to_constant, gain / z * (before[stage] - varying));
        } else {
            value = x + fma(gain * level - z * x, to_constant, gain * varying);
        }
        values[now][place][stage] = value;
        if (place == phases - 1) stages[(first + step) * STAGES + stage] = value;
    }
    if (place < phases && stage == 0) ends[phase] = x;

}

constexpr int TAYLOR_TERMS = 18;

// The band of exp(step A), a thread per row, with the band in registers. `matrix` starts as zeros.
extern "C" __global__ void taylor_band(const double* diag, const double* upper, double* matrix, whole n, double step,
                                       double pace) {
    const whole i = (whole)blockIdx.x * blockDim.x + threadIdx.x;
    if (i >= n) return;
    double row[TAYLOR_TERMS + 1] = {1};
#pragma unroll 1
    for (int k = TAYLOR_TERMS; k > 0; --k) {
        const double share = step / k;
#pragma unroll
        for (int d = TAYLOR_TERMS; d > 0; --d)
            if (i + d < n) row[d] = row[d] * ((diag[i + d] + pace) * share) + row[d - 1] * (upper[i + d - 1] * share);
        row[0] = 1 + row[0] * ((diag[i] + pace) * share);
    }
#pragma unroll
    for (int d = 0; d <= TAYLOR_TERMS; ++d)
        if (i + d < n) matrix[i * n + i + d] = row[d] * exp(-pace * step);
}

constexpr int THREADS = 128;

// One block. The recurrence is serial, so its threads share out only the reads and the divisions.
extern "C" __global__ void bidiagonal_solve(const double* diag, const double* upper, const double* v, double* x, whole n,
                                            double shift) {
    __shared__ double own[THREADS], link[THREADS];
    double latest = 0;

    for (whole base = 0; base < n; base += THREADS) {
        const whole j = base + threadIdx.x;
        own[threadIdx.x] = j < n ? v[j] / (shift - diag[j]) : 0;
        link[threadIdx.x] = j < n && j > 0 ? upper[j - 1] / (shift - diag[j]) : 0;
        __syncthreads();
        if (threadIdx.x == 0) {
            for (int k = 0; k < THREADS; ++k) {
                latest = fma(link[k], latest, own[k]);
                own[k] = latest;
            }
        }
        __syncthreads();
        if (j < n) x[j] = own[threadIdx.x];
    }
}

// A thread per complex s, with the chain staged through shared memory. `parts` is real parts, then imaginary ones.
extern "C" __global__ void bidiagonal_transforms(const double* diag, const double* upper, const double* v,
                                                 const double* weights, const double* real, const double* imaginary,
                                                 double* parts, whole n, whole count) {
    __shared__ double tile[5][THREADS];
    const whole slot = (whole)blockIdx.x * THREADS + threadIdx.x;
    const double a = slot < count ? real[slot] : 0;
    const double b = slot < count ? imaginary[slot] : 1;
    double flow_re = 0;
    double flow_im = 0;
    double sums[4] = {0, 0, 0, 0};

    for (whole base = 0; base < n; base += THREADS) {
        const whole j = base + threadIdx.x;
        __syncthreads();
        if (j < n) {
            tile[0][threadIdx.x] = diag[j];
            tile[1][threadIdx.x] = j + 1 < n ? upper[j] : 0;
            tile[2][threadIdx.x] = v[j];
            tile[3][threadIdx.x] = weights[j];
            tile[4][threadIdx.x] = weights[n + j];
        }
        __syncthreads();

        // x_k = (flow + v_k) / (s - diag_k) with s = a + ib, and then flow = x_k upper_k.
        for (int k = 0; k < THREADS && base + k < n; ++k) {
            const double pivot = a - tile[0][k];
            const double top = flow_re + tile[2][k];
            const double scale = 1 / fma(pivot, pivot, b * b);
            const double re = fma(top, pivot, flow_im * b) * scale;
            const double im = (flow_im * pivot - top * b) * scale;
#pragma unroll
            for (int part = 0; part < 4; ++part) sums[part] = fma(tile[3 + part % 2][k], part < 2 ? re : im, sums[part]);
            flow_re = re * tile[1][k];
            flow_im = im * tile[1][k];
        }
    }
#pragma unroll
    for (int part = 0; part < 4; ++part)
        if (slot < count) parts[part * count + slot] = sums[part];
}
