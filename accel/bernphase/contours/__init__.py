"""The curves of phases in series, and their derivatives, from integrals of the Laplace transform.

Entered at phase i, a chain has the transform F_i(s) = Π_{j≥i} λ_j/(λ_j + s), and the density

    f_i(t) = 1/(2πi) ∫ F_i(s)·e^(st) ds

along any contour that has the poles −λ_j on its left. Where the contour crosses the real axis at the integrand's saddle
point, hardly anything cancels. Some dozens of nodes then give a small *relative* error, however far out t lies, and
whatever the rates are. A discrete chain has the same transform, and only the factor e^(st) differs.

1. `series` parts the entry phases into groups that are so close that one saddle serves them.
2. `curves` picks the groups that matter at each time, and adds up their parts.
3. `covering` chooses contours until every group is served at each of its times. Many times share one.
4. `saddles` finds where a contour crosses the real axis, and `quadrature` lays its nodes and checks its error.
5. The kernels give the transform at the nodes. Where there are many contours, `fast_ends` shortens their passes.

`gradient` takes derivatives from the same contours. For crowded whole steps, `spectra` does so more quickly by FFTs,
and `faint_phases` supplies what those cannot resolve.
"""
