// Rows of the Sylvester equation of a PH/PH/1 queue. The method and the errors are those of the CPU kernel, with a thread
// for each stretch of the service chain. Each row needs all of the one before, so one block takes them in turn.

typedef long long whole;

constexpr int MOST_THREADS = 256;
enum { RATE, INFLOW, EXIT, ENTRY, LADDER };
enum { FIRST_SUM, SECOND_SUM, X, AGAIN, SHARE };

extern "C" __global__ void ladder_rows(const double* arrivals, const double* weights, const double* chain, double* work,
                                       double* ends, double stop, whole m, whole length, whole first, whole last) {
    __shared__ double edges[7][MOST_THREADS], restarts;
    const int lane = threadIdx.x;
    const int width = blockDim.x;
    const whole size = 5 * width * length;

    for (whole i = last - 1; i >= first; --i) {
        const double rate = arrivals[i];
        const double onward = arrivals[m + i];
        const double leaving = arrivals[2 * m + i];

        // Each thread solves its own stretch as if nothing flowed into it.
        double direct = 0;
        double again = 0;
        double share = 1;
        double direct_out = 0;
        double again_sum = 0;
        double share_out = 0;
        double share_sum = 0;
        for (whole at = lane; at < size; at += 5 * width) {
            const double stay = 1 / (rate + chain[at + RATE * width]);
            const double link = chain[at + INFLOW * width] * stay;
            const double source = fma(onward, work[at + X * width], leaving * chain[at + ENTRY * width]);
            direct = fma(link, direct, source * stay);
            again = fma(link, again, rate * stay * chain[at + LADDER * width]);
            share *= link;
            work[at + X * width] = direct;
            work[at + AGAIN * width] = again;
            work[at + SHARE * width] = share;
            direct_out = fma(direct, chain[at + EXIT * width], direct_out);
            share_out = fma(share, chain[at + EXIT * width], share_out);
            again_sum += again;
            share_sum += share;
        }

        // One thread joins the stretches, which gives each its inflow.
        const double mine[7] = {direct, again, share, direct_out, again_sum, share_out, share_sum};
#pragma unroll
        for (int k = 0; k < 7; ++k) edges[k][lane] = mine[k];
        __syncthreads();
        if (lane == 0) {
            double into_direct = 0;
            double into_again = 0;
            double out = 0;
            double sum = stop;
            for (int k = 0; k < width; ++k) {
                out += fma(into_direct, edges[5][k], edges[3][k]);
                sum += fma(into_again, edges[6][k], edges[4][k]);
                const double next_direct = fma(edges[2][k], into_direct, edges[0][k]);
                const double next_again = fma(edges[2][k], into_again, edges[1][k]);
                edges[0][k] = into_direct;
                edges[1][k] = into_again;
                into_direct = next_direct;
                into_again = next_again;
            }
            ends[i] = out / sum;
            restarts = out / sum / rate;
        }
        __syncthreads();

        // Each thread adds what its inflow brings.
        const double inflow = fma(restarts, edges[1][lane], edges[0][lane]);
        for (whole at = lane; at < size; at += 5 * width) {
            const double x = fma(inflow, work[at + SHARE * width], fma(restarts, work[at + AGAIN * width], work[at + X * width]));
            work[at + X * width] = x;
            work[at + FIRST_SUM * width] = fma(weights[i], x, work[at + FIRST_SUM * width]);
            work[at + SECOND_SUM * width] = fma(weights[m + i], x, work[at + SECOND_SUM * width]);
        }
    }
}
