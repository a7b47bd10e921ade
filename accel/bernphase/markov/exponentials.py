"""The public exponentials of upper bidiagonal matrices, one or many, with the checks of their arguments."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.inputs import arguments
from bernphase.inputs.checks import checked_together, numbers
from bernphase.markov.batches import act_on_rows, exponentiate_rows
from bernphase.tolerances import HUGE
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import select
from bernphase_kernels.devices import array_module

MAX_DENSE_ORDER = 10_000


def bidiagonal_expm(
    diag: ArrayLike, upper: ArrayLike, t: ArrayLike = 1.0, *, backend: str = "auto"
) -> Floats:
    """The dense e^(tA), for an upper bidiagonal A.

    Each entry has a small relative error, however close or far apart the diagonal's values are.

    Parameters
    ----------
    diag : array_like
        The diagonal of A, along the last axis. Any axes before that make a batch of matrices, and broadcast.
    upper : array_like
        Its superdiagonal.
    t : array_like, default 1.0
        Finite times of 0 or more.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    ndarray
        Of shape (*batch, *t.shape, n, n).

    Examples
    --------
    >>> bp.bidiagonal_expm([-1, -2], [1], np.log(2)).round(12).tolist()
    [[0.5, 0.25], [0.0, 0.25]]
    """
    kernels = select(backend, diag, upper, t)
    times = arguments.times(t)
    matrices = _Bidiagonals(diag, upper, None, times, array_module(diag, upper, t))

    n = matrices.order
    if n > MAX_DENSE_ORDER:
        raise ValueError(
            f"a dense exponential of order {n:,} takes {8 * n * n / 2**30:.3g} GiB, and the limit is order "
            f"{MAX_DENSE_ORDER:,}; use bidiagonal_expm_action"
        )
    arguments.require_result_fits(len(matrices.diag) * times.size * n * n, "diag and t")

    with np.errstate(over="ignore", invalid="ignore"):
        result = exponentiate_rows(kernels, matrices.diag, matrices.upper, times.ravel())
        if matrices.signs is not None:
            result *= matrices.signs[:, None, :, None]
            result *= matrices.signs[:, None, None, :]
        return matrices.unshifted(result)


def bidiagonal_expm_action(
    diag: ArrayLike,
    upper: ArrayLike,
    v: ArrayLike,
    t: ArrayLike = 1.0,
    side: str = "left",
    *,
    backend: str = "auto",
) -> Floats:
    """The action of e^(tA) on a vector, for an upper bidiagonal A, in O(n) memory.

    The cost does not grow with rate × time on a stiff chain.

    Parameters
    ----------
    diag : array_like
        The diagonal of A, along the last axis. Any axes before that make a batch of matrices, and broadcast.
    upper : array_like
        Its superdiagonal.
    v : array_like
        The vector, or a batch of them.
    t : array_like, default 1.0
        Finite times of 0 or more, in any order.
    side : str, default "left"
        "left" gives v·e^(tA), and "right" gives e^(tA)·v.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    ndarray
        Of shape (*batch, *t.shape, n).

    Examples
    --------
    >>> bp.bidiagonal_expm_action([-1, -2], [1], [1, 0], np.log(2)).round(12)
    array([0.5 , 0.25])
    >>> bp.bidiagonal_expm_action([[-1, -2], [-2, -2]], [[1], [2]], [1, 0], [0, 1, 2]).shape
    (2, 3, 2)
    """
    kernels = select(backend, diag, upper, v, t)
    if v is None:
        raise TypeError("v must hold real numbers only; got None")

    times = arguments.times(t)
    right = arguments.choice(side, "side", ("left", "right")) == "right"
    matrices = _Bidiagonals(diag, upper, v, times, array_module(diag, upper, v, t))

    with np.errstate(over="ignore", invalid="ignore"):
        result = act_on_rows(kernels, matrices.diag, matrices.upper, matrices.v, times.ravel(), right)
        if matrices.signs is not None:
            result *= matrices.signs[:, None, :]
        return matrices.unshifted(result)


class _Bidiagonals:
    """A row for each matrix of the batch, brought to diag ≤ 0 by a shift, and to upper ≥ 0 by flipping signs."""

    def __init__(
        self, diag: ArrayLike, upper: ArrayLike, v: ArrayLike | None, times: Floats, xp: Any
    ) -> None:
        with checked_together():
            given = {"diag": _checked_rows(diag, "diag", xp)}
            self.order = n = given["diag"].shape[-1]
            given["upper"] = _checked_rows(upper, "upper", xp, n - 1, "one fewer than diag")
            if v is not None:
                given["v"] = _checked_rows(v, "v", xp, n, "one per entry of diag")
            least, most, lowest, highest = numbers(*_range_of(given["diag"]), *_range_of(given["upper"]))

        self._times = times
        self._batch = _batch_shape(given)
        count = math.prod(self._batch)
        arguments.require_result_fits(count * max(times.size, 1) * n, "diag and t")

        def in_rows(array: Floats) -> Floats:
            if array.shape[:-1] != self._batch:
                array = xp.broadcast_to(array, (*self._batch, array.shape[-1]))
            return array.reshape(count, array.shape[-1])

        self.diag = in_rows(given["diag"])
        self.upper = in_rows(given["upper"])
        self.v = in_rows(given.get("v", given["diag"]))

        self._shifts = None
        if most > 0:
            self._shifts = np.maximum(self.diag.max(axis=1), 0)
            self.diag = self.diag - self._shifts[:, None]

        # Flipping the sign of a phase flips the links on both sides of it.
        self.signs = None
        if lowest < 0:
            self.signs = xp.ones((count, n))
            self.signs[:, 1:] = xp.cumprod(xp.where(self.upper < 0, -1.0, 1.0), axis=1)
            self.upper = np.abs(self.upper)
            self.v = self.v * self.signs

        longest = float(times.max(initial=0))
        if max(max(most, 0) - least, -lowest, highest) * longest > HUGE:
            with np.errstate(over="ignore"):
                entries = xp.concatenate([-self.diag, self.upper], axis=1)
                self._forbid(
                    entries * longest > HUGE, "t times the largest entry of {} is past the limit of 1e300"
                )

    def unshifted(self, result: Floats) -> Floats:
        """The result over (row, time, …) with the shift undone, in the shape of the batch and the times."""
        # The factor e^(shift·t) comes in halves, as it alone may overflow.
        if self._shifts is not None:
            halves = np.exp(self._shifts[:, None] * arguments.beside(self._times.ravel() / 2, result))
            halves = halves.reshape(*halves.shape, *[1] * (result.ndim - 2))
            result *= halves
            result *= halves

        self._forbid(~np.isfinite(result), "the result overflows, as {} makes entries grow; use a smaller t")
        return result.reshape(*self._batch, *self._times.shape, *result.shape[2:])

    def _forbid(self, faults: Any, message: str) -> None:
        """Raise the message, with the name of the first matrix that has a fault in its row."""
        if not faults.any():
            return
        if not self._batch:
            raise ValueError(message.format("the matrix"))

        row = int(faults.reshape(len(faults), -1).any(axis=1).argmax())
        place = [int(index) for index in np.unravel_index(row, self._batch)]
        raise ValueError(message.format(f"the matrix in row {place} of the batch"))


def _checked_rows(value: ArrayLike, name: str, xp: Any, length: int | None = None, why: str = "") -> Floats:
    """A finite array with an entry for each phase along its last axis."""
    if isinstance(value, np.ndarray) and value.size:
        arguments.require_result_fits(value.size, name)

    array = arguments.real_array(value, name, xp)
    if length is None and array.shape[-1:] in ((), (0,)):
        raise ValueError(
            f"{name} must be a 1-D array that is not empty, or a batch of them; got shape {array.shape}"
        )
    if length is not None and array.shape[-1:] != (length,):
        raise ValueError(
            f"{name} must have {length} entries, {why}, along its last axis; got shape {array.shape}"
        )

    arguments.order(max(array.shape[-1], 1), f"the length of {name}")
    arguments.require_finite(array, name)
    return array


def _range_of(array: Floats) -> tuple[Any, Any]:
    if array.size:
        return array.min(), array.max()
    return 0, 0


def _batch_shape(given: dict[str, Floats]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(array.shape[:-1] for array in given.values()))
    except ValueError:
        shapes = ", ".join(f"{name} has shape {array.shape}" for name, array in given.items())
        raise ValueError(f"the axes before the last must broadcast, but {shapes}") from None
