// What accelerated EM does between its gradients, a thread per chain. accelerated_em.py has the same steps.

typedef long long whole;

// EM cannot leave a weight of 0 or a chance of 0 or 1, so each stays this far inside.
constexpr double LEAST_WEIGHT = 1e-200;
constexpr double LEAST_CHANCE = 1e-12;
// The logit of a chance that is about LEAST_CHANCE from 0 or 1.
constexpr double LARGEST_LOGIT = 27;
// A leap goes at most this many EM steps ahead.
constexpr double LONGEST_LEAP = 100;
constexpr double LARGEST = 1.7976931348623157e308;

struct Point {
    double* alpha;
    double* p;
};

// Returns the value at `from`. If that or a slope is not finite, the point stays.
__device__ static double em_step(Point from, Point to, const double* slopes, whole n) {
    double mass = 0;
    double check = slopes[2 * n];
    for (whole j = 0; j < n; ++j) {
        mass += fmax(from.alpha[j] * slopes[j], LEAST_WEIGHT);
        check += slopes[j] + slopes[n + j];
    }
    const bool usable = fabs(check) <= LARGEST;

    // The new chance is the expected moves out of a phase, over its expected moves and stays.
    double moves = 0;
    for (whole j = 0; j < n; ++j) {
        const double entries = fmax(from.alpha[j] * slopes[j], LEAST_WEIGHT);
        const double p = from.p[j];
        moves += entries;
        const double chance = moves / (moves + (1 - p) * (moves / p - slopes[n + j]));
        to.alpha[j] = usable ? entries / mass : from.alpha[j];
        to.p[j] = usable ? fmin(fmax(chance, LEAST_CHANCE), 1 - LEAST_CHANCE) : p;
    }
    return usable ? slopes[2 * n] : log(0.0);
}

// The coordinates in which leaps are taken: the roots of the weights, and then a quarter of each chance's logit.
__device__ static double coordinate(Point point, whole k, whole n) {
    return k < n ? sqrt(point.alpha[k]) : log(point.p[k - n] / (1 - point.p[k - n])) / 4;
}

// The leap x0 + 2 L r + L^2 v, where r and v are the first and second differences, and L = |r| / |v|.
__device__ static void leap(Point start, Point once, Point twice, Point to, whole n) {
    // The first pass measures L, and the second leaps.
    double firsts = 0;
    double seconds = 1e-300;  // so that 0 / 0 gives the shortest leap
    double mass = 0;
    for (int pass = 0; pass < 2; ++pass) {
        const double length = fmin(fmax(sqrt(firsts / seconds), 1.0), LONGEST_LEAP);
        for (whole k = 0; k < 2 * n; ++k) {
            const double x0 = coordinate(start, k, n);
            const double x1 = coordinate(once, k, n);
            const double first = x1 - x0;
            const double second = coordinate(twice, k, n) - 2 * x1 + x0;
            const double x = x0 + 2 * length * first + length * length * second;
            if (pass == 0) {
                firsts += first * first;
                seconds += second * second;
            } else if (k < n) {
                to.alpha[k] = x * x + LEAST_WEIGHT;
                mass += to.alpha[k];
            } else {
                to.p[k - n] = 1 / (1 + exp(fmin(fmax(-4 * x, -LARGEST_LOGIT), LARGEST_LOGIT)));
            }
        }
    }

    for (whole j = 0; j < n; ++j) to.alpha[j] /= mass;
}

// The same law with its chances in rising order. It sorts by insertion, as the chain is nearly in order.
__device__ static void canonical(Point from, Point to, whole n) {
    for (whole last = 0; last < n; ++last) {
        to.alpha[last] = from.alpha[last];
        to.p[last] = from.p[last];
        for (whole j = last; j > 0 && to.p[j - 1] > to.p[j]; --j) {
            const double larger = to.p[j - 1];
            const double kept = to.p[j] / larger;
            to.alpha[j - 1] += (1 - kept) * to.alpha[j];
            to.alpha[j] *= kept;
            to.p[j - 1] = to.p[j];
            to.p[j] = larger;
        }
    }
}

// `points` holds the start of the cycle, its two EM steps, and the leap. `slopes` is the gradient at point `stage`.
extern "C" __global__ void em_stage(double* points, const double* slopes, double* values, whole count, whole n,
                                    whole stage) {
    const whole chain = (whole)blockIdx.x * blockDim.x + threadIdx.x;
    if (chain >= count) return;
    const auto point = [=](whole k) {
        return Point{points + (2 * k * count + chain) * n, points + ((2 * k + 1) * count + chain) * n};
    };

    const double value = em_step(point(stage), point(stage == 3 ? 3 : stage + 1), slopes + chain * (2 * n + 2), n);
    if (stage == 1) {
        values[chain] = value;
        leap(point(0), point(1), point(2), point(3), n);
    } else if (stage == 3) {
        canonical(point(value > values[chain] ? 3 : 2), point(0), n);
        values[chain] = fmax(value, values[chain]);
    }
}

// A thread per step, whose weights are those from bounds[step] on in `order`.
extern "C" __global__ void step_totals(const double* weights, const whole* order, const whole* bounds, double* totals,
                                       whole count) {
    const whole step = (whole)blockIdx.x * blockDim.x + threadIdx.x;
    if (step >= count) return;
    double total = 0;
    for (whole k = bounds[step]; k < bounds[step + 1]; ++k) total += weights[order[k]];
    totals[step] = total;
}
