// Steps of discrete chains in series: x_j <- x_j - p_j x_j + p_(j-1) x_(j-1). The flow out of the last phase is the ADPH
// pmf. Each step adds about one rounding error.
//
// A thread keeps one phase in registers, and passes its outflow on through shared memory. A block takes one tile of
// phases through one chunk of steps, and replaces that chunk of `flow`, its inflow, by its outflow. One launch is a
// diagonal of (tile, chunk), whose blocks touch different memory. The grid's second axis runs over chains.

typedef long long whole;

constexpr int MOST_THREADS = 256;
constexpr int CHUNK = 1024;

extern "C" __global__ void stencil_wave(double* state, const double* ps, double* flow, whole n, whole steps, whole wave,
                                        whole first_tile) {
    __shared__ double passed[2][MOST_THREADS], edge[CHUNK];

    const whole tile = first_tile + blockIdx.x;
    const whole first = (wave - tile) * CHUNK;
    const int count = steps - first < CHUNK ? (int)(steps - first) : CHUNK;
    const whole phase = tile * blockDim.x + threadIdx.x;
    const whole at = blockIdx.y * n + phase;
    const bool real = phase < n;
    const bool is_last = phase == n - 1 || (real && threadIdx.x == blockDim.x - 1);

    double* chain_flow = flow + blockIdx.y * steps + first;
    for (int k = threadIdx.x; k < count; k += blockDim.x) edge[k] = chain_flow[k];
    double x = real ? state[at] : 0;
    const double p = real ? ps[at] : 0;
    __syncthreads();

    for (int k = 0; k < count; ++k) {
        const double outflow = p * x;
        const double from_before = threadIdx.x ? 0 : edge[k];
        passed[k % 2][threadIdx.x] = outflow;
        __syncthreads();  // the two buffers take turns, so one barrier is enough
        x = fma(-p, x, x) + (threadIdx.x ? passed[k % 2][threadIdx.x - 1] : from_before);
        if (is_last) edge[k] = outflow;
    }
    __syncthreads();

    for (int k = threadIdx.x; k < count; k += blockDim.x) chain_flow[k] = edge[k];
    if (real) state[at] = x;
}
