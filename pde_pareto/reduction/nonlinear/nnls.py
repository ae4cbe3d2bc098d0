"""A sparse solution of nonnegative least squares, found one column at a time."""

import numpy as np
from scipy.linalg import qr_delete, solve_triangular

from pde_pareto.model import Array

_DEPENDENT = 1e-13  # the squared length below which a unit column adds nothing new
_TIE = 1e-6  # symmetric meshes have ties, and rounding must not break them


def sparse_nnls(columns: Array, b: Array, tolerance: float, most: int) -> tuple[Array, float]:
    """``x >= 0`` with few nonzeros and ``|x @ columns - b| <= tolerance``; and that distance.

    This is Lawson and Hanson's method, stopped early. It takes the column that lowers the distance
    most, and not the one most like the residual, which needs far fewer for a small tolerance.
    It also stops at ``most`` columns, or when none helps.

    >>> x, distance = sparse_nnls(np.array([[1.0, 0], [2, 2], [0, 1]]), np.array([4.0, 4]), 1e-9, 3)
    >>> x.round(9).tolist()
    [0.0, 2.0, 0.0]
    """
    lengths = np.linalg.norm(columns, axis=1)
    lengths[lengths == 0] = np.inf
    most = min(most, *columns.shape)
    active = _Active(columns / lengths[:, None], b, most)
    x = np.zeros(0)
    for _ in range(4 * most):
        if np.linalg.norm(active.residual) <= tolerance or len(x) == most:
            break
        useful = (active.novelty > _DEPENDENT) & (active.likeness > 0)
        if not useful.any():
            break
        gain = np.where(useful, active.likeness, 0) / np.sqrt(active.novelty.clip(_DEPENDENT))
        active.add(int(np.argmax(gain >= (1 - _TIE) * gain.max())))
        x = np.append(x, 0.0)
        # Go towards the free solution as far as the bounds allow, and drop the column that stops.
        while (negative := (free := active.solution()) <= 0).any():
            reach = np.where(negative, x / np.where(x > free, x - free, 1), np.inf)
            x = np.delete(x + reach.min() * (free - x), reach.argmin()).clip(0)
            active.drop(int(reach.argmin()))
        x = free
    weights = np.zeros(len(columns))
    weights[active.chosen] = x
    return weights / lengths, float(np.linalg.norm(active.residual))


class _Active:
    """The QR factors of the chosen columns, and what they leave of b and of each column."""

    def __init__(self, columns: Array, b: Array, most: int) -> None:
        self._columns, self._b, self.residual = columns, b, b.copy()
        self._q, self._r = np.empty((len(b), most), order="F"), np.zeros((most, most), order="F")
        self.chosen: list[int] = []
        self.novelty = np.square(columns).sum(axis=1)
        self.likeness = columns @ b  # with the residual

    def solution(self) -> Array:
        m = len(self.chosen)
        return solve_triangular(self._r[:m, :m], self._b @ self._q[:, :m], check_finite=False)

    def add(self, column: int) -> None:
        m = len(self.chosen)
        direction, self._r[:m, m], self._r[m, m] = self._new_in(column)
        self._q[:, m], self._r[m, :m] = direction, 0.0
        self.chosen.append(column)
        self._project(direction, 1.0)
        self.novelty[column] = 0.0

    def drop(self, place: int) -> None:
        column, m = self.chosen.pop(place), len(self.chosen)
        if m:
            factors = self._q[:, : m + 1], self._r[: m + 1, : m + 1]
            q, r = qr_delete(*factors, place, which="col", check_finite=False)
            self._q[:, :m], self._r[:m, :m] = q[:, :m], r[:m]
        self._project(self._new_in(column)[0], -1.0)

    def _new_in(self, column: int) -> tuple[Array, Array, float]:
        """Gram-Schmidt, twice."""
        q, rest = self._q[:, : len(self.chosen)], self._columns[column]
        known = np.zeros(q.shape[1])
        for _ in range(2):
            known += (more := rest @ q)
            rest = rest - q @ more
        length = float(np.linalg.norm(rest))
        return rest / length, known, length

    def _project(self, direction: Array, sign: float) -> None:
        """Take a direction out of the residual and the columns, or give it back."""
        shares, share = self._columns @ direction, sign * (self._b @ direction)
        self.novelty -= sign * shares**2
        self.likeness -= share * shares
        self.residual -= share * direction
