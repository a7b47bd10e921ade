// The least concave majorants of many tables. The slopes between corners fall as computed, so a hull is concave but for
// a few roundings.

typedef long long whole;

// A thread per table, by Andrew's monotone chain. Until a table's hull is filled in, `hulls` has the slope of the side
// that ends at each corner.
extern "C" __global__ void concave_majorants(const double* tables, const whole* bounds, whole* corners, double* hulls,
                                             whole count) {
    const whole t = (whole)blockIdx.x * blockDim.x + threadIdx.x;
    if (t >= count) return;

    const whole start = bounds[t];
    whole top = start;
    corners[top] = start;
    for (whole k = start + 1; k < bounds[t + 1]; ++k) {
        double slope = tables[k] - tables[k - 1];
        while (top > start && slope >= hulls[corners[top]]) {
            --top;
            slope = (tables[k] - tables[corners[top]]) / (k - corners[top]);
        }
        ++top;
        corners[top] = k;
        hulls[k] = slope;
    }

    for (whole c = start; c < top; ++c) {
        const double slope = hulls[corners[c + 1]];
        for (whole k = corners[c]; k < corners[c + 1]; ++k) hulls[k] = tables[corners[c]] + slope * (k - corners[c]);
    }
    hulls[corners[top]] = tables[corners[top]];
}
