// The least concave majorant of a sequence. The slopes between its corners fall as computed, so it is concave but for
// a few roundings.

typedef long long whole;

// One block. Its first thread finds the corners, and all fill in the stretches between them.
extern "C" __global__ void concave_majorant(const double* values, whole* corners, double* slopes, double* hull,
                                            whole count) {
    __shared__ whole stretches;
    if (threadIdx.x == 0) {
        corners[0] = 0;
        whole top = 0;
        for (whole k = 1; k < count; ++k) {
            double slope = (values[k] - values[corners[top]]) / (k - corners[top]);
            while (top && slope >= slopes[top]) {
                --top;
                slope = (values[k] - values[corners[top]]) / (k - corners[top]);
            }
            ++top;
            corners[top] = k;
            slopes[top] = slope;
        }
        stretches = top;
        hull[count - 1] = values[count - 1];
    }
    __syncthreads();
    for (whole c = threadIdx.x; c < stretches; c += blockDim.x)
        for (whole k = corners[c]; k < corners[c + 1]; ++k)
            hull[k] = values[corners[c]] + slopes[c + 1] * (k - corners[c]);
}
