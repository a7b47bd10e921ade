// The exponentials of many small bidiagonal matrices. The methods and their errors are those of the CPU kernels.

typedef long long whole;

constexpr double PIECE_TICKS = 400;
constexpr double CUT = 0x1p-53;
constexpr double FLUSH = 1e-305;
constexpr int TEST_EVERY = 8;
constexpr int TAYLOR_TERMS = 18;

// A thread per matrix. All arrays are over (phase, matrix), so that neighbouring threads read neighbouring values.
// `sums` starts as v and ends as the result, and `x` is scratch.
extern "C" __global__ void many_actions(const double* diag, const double* upper, const double* times, double* sums,
                                        double* x, whole n, whole count) {
    const whole row = (whole)blockIdx.x * blockDim.x + threadIdx.x;
    if (row >= count) return;
    const whole end = n * count;

    double pace = 0;
    for (whole at = row; at < end; at += count) pace = fmax(pace, -diag[at]);
    if (pace == 0) pace = 1;
    const whole pieces = (whole)fmax(ceil(pace * times[row] / PIECE_TICKS), 1.0);
    const double mean = pace * times[row] / pieces;
    const double tick = 1 / pace;

    for (whole piece = 0; piece < pieces; ++piece) {
        double weight = exp(-mean);
        for (whole at = row; at < end; at += count) {
            x[at] = sums[at];
            sums[at] *= weight;
        }

        for (whole k = 1;; ++k) {
            weight *= mean / k;
            if (weight < FLUSH) weight = 0;

            // Past the mean, the weights fall at least as fast as a geometric series. No later value of a phase
            // exceeds the mass at or before it.
            const double remaining = weight * mean / (k + 1 - mean);
            bool is_complete = k % TEST_EVERY == 0 && k > mean;
            double inflow = 0;
            double upstream = 0;
            for (whole at = row; at < end; at += count) {
                const double own = x[at];
                x[at] = fma(diag[at] * tick, own, own) + inflow;
                sums[at] = fma(weight, x[at], sums[at]);
                inflow = at + count < end ? upper[at] * tick * own : 0;
                upstream += fabs(x[at]);
                is_complete = is_complete && remaining * upstream <= CUT * fabs(sums[at]);
            }
            if (is_complete || weight == 0) break;
        }
    }
}

// A block per matrix, whose threads share out the entries. `matrices` starts as zeros, and `spare` is scratch.
extern "C" __global__ void many_expms(const double* diag, const double* upper, const double* times, double* matrices,
                                      double* spare, whole n) {
    diag += blockIdx.x * n;
    upper += blockIdx.x * (n - 1);
    double* matrix = matrices + blockIdx.x * n * n;
    double* square = spare + blockIdx.x * n * n;

    double most = n;
    for (whole j = 0; j < n; ++j) most = fmax(most, -diag[j] * times[blockIdx.x]);
    const int squarings = (int)ceil(log2(2 * most));
    const double t = times[blockIdx.x];

    // Horner's rule on the series of A + I/2 over one step, which has no negative entry. A thread takes a row.
    for (whole i = threadIdx.x; i < n; i += blockDim.x) {
        double* row = matrix + i * n;
        const whole last = i + TAYLOR_TERMS < n ? i + TAYLOR_TERMS : n - 1;
        row[i] = 1;
        for (int k = TAYLOR_TERMS; k > 0; --k) {
            for (whole j = last; j > i; --j) {
                const double stay = ldexp(diag[j] * t, -squarings) + 0.5;
                row[j] = (row[j] * stay + row[j - 1] * ldexp(upper[j - 1] * t, -squarings)) / k;
            }
            row[i] = 1 + row[i] * (ldexp(diag[i] * t, -squarings) + 0.5) / k;
        }
        for (whole j = i + 1; j <= last; ++j) row[j] *= exp(-0.5);
        row[i] = exp(ldexp(diag[i] * t, -squarings));
    }

    // The diagonal is set afresh at each squaring, so that its error does not double.
    for (int level = 1; level <= squarings; ++level) {
        __syncthreads();
        for (whole entry = threadIdx.x; entry < n * n; entry += blockDim.x) {
            const whole i = entry / n;
            const whole j = entry % n;
            double total = 0;
            for (whole k = i; k <= j; ++k) total = fma(matrix[i * n + k], matrix[k * n + j], total);
            square[entry] = i == j ? exp(ldexp(diag[i] * t, level - squarings)) : total;
        }
        __syncthreads();
        for (whole entry = threadIdx.x; entry < n * n; entry += blockDim.x) matrix[entry] = square[entry];
    }
}
