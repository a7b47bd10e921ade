// The Laplace transform of phases in series, at the nodes of many contours. The reference defines the terms.
//
// Complex numbers come as a row of real parts and then a row of imaginary ones. Long spans are cut into segments, which
// lie along the grid's second axis, and the host adds their parts. Every phase is multiplied out at every node, in the
// form x + x z, so that equal phases do not round alike. Each factor adds about one rounding error, of random sign.

typedef long long whole;

constexpr int THREADS = 128;
constexpr int SEGMENT = 4096;
constexpr int SAFE_FACTORS = 16;  // so many factors of up to 1e9 cannot overflow
constexpr double LOG_TWO = 0.6931471805599453;

// log(1 + tilt/rate), in whichever form keeps its digits.
__device__ double log_factor(double rate, double floor, double offset) {
    const double tilt = offset - floor;
    return fabs(tilt) <= rate / 2 ? log1p(tilt / rate) : log(rate - floor + offset) - log(rate);
}

// Kahan's summation. `lost` is what rounding has added to the total.
__device__ void add_carefully(double& total, double& lost, double term) {
    const double corrected = term - lost;
    const double following = total + corrected;
    lost = (following - total) - corrected;
    total = following;
}

__device__ void times_one_plus(double& re, double& im, double z_re, double z_im) {
    const double next_re = re + (re * z_re - im * z_im);
    im += re * z_im + im * z_re;
    re = next_re;
}

// A block per contour and segment. `sums` is over (contour, segment, 4): the three power sums, and the level.
extern "C" __global__ void stay_sums(const double* rates, const double* shares, const whole* spans, const double* tilts,
                                     double* sums) {
    __shared__ double parts[4][THREADS];
    const whole c = blockIdx.x;
    const whole start = spans[c] + (whole)blockIdx.y * SEGMENT;
    const whole stop = spans[gridDim.x + c] < start + SEGMENT ? spans[gridDim.x + c] : start + SEGMENT;
    const double floor = tilts[c];
    const double offset = tilts[gridDim.x + c];

    double own[4] = {0, 0, 0, 0};
    for (whole j = start + threadIdx.x; j < stop; j += THREADS) {
        const double v = shares[j] * (offset / (rates[j] - floor + offset));
        own[0] += v;
        own[1] += v * v;
        own[2] += v * v * v;
        own[3] += log_factor(rates[j], floor, offset);
    }
#pragma unroll
    for (int k = 0; k < 4; ++k) parts[k][threadIdx.x] = own[k];

    for (int half = THREADS / 2; half; half /= 2) {
        __syncthreads();
        if ((int)threadIdx.x < half)
            for (int k = 0; k < 4; ++k) parts[k][threadIdx.x] += parts[k][threadIdx.x + half];
    }
    if (threadIdx.x == 0)
        for (int k = 0; k < 4; ++k) sums[(c * gridDim.y + blockIdx.y) * 4 + k] = parts[k][0];
}

// A thread per node and segment. `logs` is over (2, node, segment), and gets the sum of d v - log(1 + d v).
extern "C" __global__ void stay_logs(const double* rates, const double* shares, const whole* spans, const double* tilts,
                                     const double* nodes, double* logs, whole contours, whole count) {
    const whole node = (whole)blockIdx.x * blockDim.x + threadIdx.x;
    if (node >= contours * count) return;

    const whole c = node / count;
    const whole start = spans[c] + (whole)blockIdx.y * SEGMENT;
    const whole stop = spans[contours + c] < start + SEGMENT ? spans[contours + c] : start + SEGMENT;
    const double d_re = nodes[node];
    const double d_im = nodes[contours * count + node];
    double re = 1;
    double im = 0;
    double twos = 0;
    double mean = 0;
    double lost = 0;

    for (whole j = start; j < stop; ++j) {
        const double v = shares[j] * (tilts[contours + c] / (rates[j] - tilts[c] + tilts[contours + c]));
        add_carefully(mean, lost, v);
        times_one_plus(re, im, d_re * v, d_im * v);
        if (j % SAFE_FACTORS == 0) {
            int exponent;
            frexp(fabs(re) + fabs(im), &exponent);
            re = ldexp(re, -exponent);
            im = ldexp(im, -exponent);
            twos += exponent;
        }
    }

    const whole at = node * gridDim.y + blockIdx.y;
    logs[at] = d_re * mean - twos * LOG_TWO - log(hypot(re, im));
    logs[contours * count * gridDim.y + at] = d_im * mean - atan2(im, re);
}

// A thread per node. `levels` gets the logarithm of the sum at the tilt, and `sums` the sums over it.
extern "C" __global__ void entry_sums(const double* rates, const double* alpha, const whole* spans, const double* tilts,
                                      const double* nodes, double* levels, double* sums, whole contours, whole count) {
    const whole node = (whole)blockIdx.x * blockDim.x + threadIdx.x;
    if (node >= contours * count) return;

    const whole c = node / count;
    const double floor = tilts[c];
    const double offset = tilts[contours + c];

    // The largest of the weights under the tilt.
    double skipped = 0;
    double lost = 0;
    double largest = log(0.0);
    for (whole j = spans[c]; j < spans[contours + c]; ++j) {
        largest = fmax(largest, log(alpha[j]) + skipped);
        add_carefully(skipped, lost, log_factor(rates[j], floor, offset));
    }

    // The sum, with the running product beside it.
    double product_re = 1;
    double product_im = 0;
    double re = 0;
    double im = 0;
    double mass = 0;
    skipped = lost = 0;
    for (whole j = spans[c]; j < spans[contours + c]; ++j) {
        const double weight = exp(log(alpha[j]) + skipped - largest);
        const double stay = offset / (rates[j] - floor + offset);
        mass += weight;
        re = fma(weight, product_re, re);
        im = fma(weight, product_im, im);
        times_one_plus(product_re, product_im, nodes[node] * stay, nodes[contours * count + node] * stay);
        add_carefully(skipped, lost, log_factor(rates[j], floor, offset));
    }

    sums[node] = re / mass;
    sums[contours * count + node] = im / mass;
    if (node % count == 0) levels[c] = largest + log(mass);
}

// A thread per node walks its contour's span. It leaves its two terms for each phase in `terms`, which is over
// (2, contour, phase of the span, node), and the rates' weight times G in `entered`.
extern "C" __global__ void span_slopes(const double* rates, const double* alpha, const whole* spans, const double* tilts,
                                       const double* nodes, const double* weights, const double* scales, double* terms,
                                       double* entered, whole contours, whole count, whole longest) {
    const whole all = contours * count;
    const whole node = (whole)blockIdx.x * blockDim.x + threadIdx.x;
    if (node >= all) return;

    const whole c = node / count;
    const double floor = tilts[c];
    const double offset = tilts[contours + c];
    double product_re = 1;
    double product_im = 0;
    double re = 0;
    double im = 0;
    double log_size = 0;
    double lost = 0;

    for (whole j = spans[c]; j < spans[contours + c]; ++j) {
        const double stay = offset / (rates[j] - floor + offset);
        const double z_re = nodes[node] * stay;
        const double z_im = nodes[all + node] * stay;
        const double weight = exp(scales[c] + log_size + log(alpha[j]));
        re += weight * (weights[all + node] * product_re - weights[3 * all + node] * product_im);
        im += weight * (weights[all + node] * product_im + weights[3 * all + node] * product_re);

        // The entry's term lacks its size, which may be infinite. That is the last of the phase's terms.
        const whole row = (c * longest + j - spans[c]) * (count + 1);
        terms[row + node % count] = weights[node] * product_re - weights[2 * all + node] * product_im;
        if (node % count == 0) terms[row + count] = exp(scales[c] + log_size);
        terms[contours * longest * (count + 1) + row + node % count] =
            stay * (re * (1 + z_re) + im * z_im) / ((1 + z_re) * (1 + z_re) + z_im * z_im);

        times_one_plus(product_re, product_im, z_re, z_im);
        add_carefully(log_size, lost, log_factor(rates[j], floor, offset));
    }
    entered[node] = re;
    entered[all + node] = im;
}

// A thread per phase adds what each contour gives it, in the contours' order.
extern "C" __global__ void gather_slopes(const double* rates, const whole* spans, const double* tilts,
                                         const double* nodes, const double* terms, const double* entered, double* sums,
                                         whole n, whole contours, whole count, whole longest) {
    const whole all = contours * count;
    const whole j = (whole)blockIdx.x * blockDim.x + threadIdx.x;
    if (j >= n) return;

    for (whole c = 0; c < contours; ++c) {
        if (j < spans[c]) continue;
        double by_entry = 0;
        double by_rate = 0;
        if (j < spans[contours + c]) {
            const whole row = (c * longest + j - spans[c]) * (count + 1);
            for (whole k = 0; k < count; ++k) {
                by_entry += terms[row + k];
                by_rate += terms[contours * longest * (count + 1) + row + k];
            }
            by_entry *= terms[row + count];
        } else {
            const double stay = tilts[contours + c] / (rates[j] - tilts[c] + tilts[contours + c]);
            for (whole node = c * count; node < (c + 1) * count; ++node) {
                const double re = 1 + nodes[node] * stay;
                const double im = nodes[all + node] * stay;
                by_rate += stay * (entered[node] * re + entered[all + node] * im) / (re * re + im * im);
            }
        }
        sums[j] += by_entry;
        sums[n + j] += by_rate;
    }
}
