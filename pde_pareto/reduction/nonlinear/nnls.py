"""A sparse solution of nonnegative least squares, found one column at a time."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr_delete
from scipy.linalg.lapack import dtrtrs

from pde_pareto.model import Array

_DEPENDENT = 1e-26  # the squared length below which a unit column adds nothing new
_CANCELLED = 1e-12  # of a running difference, what may be rounding
_TIE = 1e-6  # symmetric meshes have ties, and rounding must not break them
# Between two passes over all columns, steps choose among the best ones and an even sample.
_BEST, _OTHERS, _STEPS = 64, 256, 32
_STALE = 0.4  # the share of the first step's gain at which those are used up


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
    columns, most = columns / lengths[:, None], min(most, *columns.shape)
    active, budget = _Active(columns, b, most), 4 * most
    scores, exact_at = _Scores.of(columns, active), active.distance

    def goes_on() -> bool:
        return active.distance > tolerance and len(active.chosen) < most and budget > 0

    while goes_on():
        if active.distance < 1e-4 * exact_at or not scores.gains().any():
            scores, exact_at = _Scores.of(columns, active), active.distance
        if not (gains := scores.gains()).any():
            break
        stride = 1 + len(columns) // _OTHERS
        best = np.argsort(-gains, kind="stable")[:_BEST]
        rows = np.union1d(best, np.arange(budget % stride, len(columns), stride))
        few, least = scores.take(rows), _STALE * gains.max() / active.distance
        changes: list[_Change] = []
        for _ in range(_STEPS):
            if not goes_on() or (gains := few.gains()).max() <= least * active.distance:
                break
            new = active.add(int(rows[np.argmax(gains >= (1 - _TIE) * gains.max())]))
            few.follow(new, b)
            changes, budget = changes + new, budget - 1
        scores.follow(changes, b)
    weights = np.zeros(len(columns))
    weights[active.chosen] = active.x
    return weights / lengths, active.distance


#: A unit vector that the span of the chosen columns gains (1) or loses (-1).
_Change = tuple[Array, float]


class _Active:
    """The chosen columns: their QR factors, their weights, and the residual that they leave."""

    def __init__(self, columns: Array, b: Array, most: int) -> None:
        self._columns, self._b, self.residual = columns, b, b.copy()
        self._q, self._r = np.empty((len(b), most), order="F"), np.zeros((most, most), order="F")
        self.chosen: list[int] = []
        self.x, self._shares = np.zeros(0), np.zeros(0)

    @property
    def q(self) -> Array:
        return self._q[:, : len(self.chosen)]

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.residual))

    def add(self, column: int) -> list[_Change]:
        """Go towards the free solution while weights stay positive, and drop those that end."""
        m = len(self.chosen)
        direction, self._r[:m, m], self._r[m, m] = self._new_in(column)
        self._q[:, m], self._r[m, :m] = direction, 0.0
        self.chosen.append(column)
        self._shares = np.append(self._shares, self._b @ direction)
        x, changes = np.append(self.x, 0.0), [(direction, 1.0)]
        while (negative := (free := self._free()) <= 0).any():
            reach = np.where(negative, x / np.where(x > free, x - free, 1), np.inf)
            x = np.delete(x + reach.min() * (free - x), reach.argmin()).clip(0)
            changes.append((self._dropped(int(reach.argmin())), -1.0))
        self.x = free
        for direction, sign in changes:
            self.residual -= sign * (self._b @ direction) * direction
        return changes

    def _free(self) -> Array:
        return self._solved(self._shares)

    def _solved(self, side: Array, *, transpose: bool = False) -> Array:
        """With R, which LAPACK reads where it lies."""
        return dtrtrs(self._r[:, : len(side)], side, trans=transpose)[0] if len(side) else side

    def _dropped(self, place: int) -> Array:
        """The direction that is lost: the one that no other column has a share of."""
        m = len(self.chosen)
        normal = self._solved(1.0 * (np.arange(m) == place), transpose=True)
        lost = self.q @ (normal / np.linalg.norm(normal))
        # Only the columns from this one on are rotated.
        q, r = self._q[:, place:m], self._r[place:m, place:m]
        self._r[:place, place : m - 1] = self._r[:place, place + 1 : m]
        if place < m - 1:
            q_new, r_new = qr_delete(q, r, 0, which="col", check_finite=False)
            kept = m - 1 - place
            q[:, :kept], r[:kept, :kept] = q_new[:, :kept], r_new[:kept]
        del self.chosen[place]
        self._shares = np.append(self._shares[:place], self._b @ q[:, :-1])
        return lost

    def _new_in(self, column: int) -> tuple[Array, Array, float]:
        """Gram-Schmidt, twice."""
        q, rest = self.q, self._columns[column]
        known = np.zeros(q.shape[1])
        for _ in range(2):
            known += (more := rest @ q)
            rest = rest - q @ more
        length = float(np.linalg.norm(rest))
        return rest / length, known, length


@dataclass
class _Scores:
    """Of some columns: the squared length of their new part, and its product with the residual."""

    columns: Array
    novelty: Array
    likeness: Array
    noise: Array  # in the novelty

    @classmethod
    def of(cls, columns: Array, active: _Active) -> "_Scores":
        rest = columns - columns @ active.q @ active.q.T if active.chosen else columns
        novelty = np.einsum("ij,ij->i", rest, rest)
        return cls(columns, novelty, rest @ active.residual, _DEPENDENT + _CANCELLED * novelty)

    def take(self, rows: Array) -> "_Scores":
        return _Scores(*(array[rows] for array in vars(self).values()))

    def gains(self) -> Array:
        """How much of the residual each would surely remove."""
        sure = (self.novelty > self.noise) & (self.likeness > 0)
        return np.where(sure, self.likeness, 0) / np.sqrt(np.where(sure, self.novelty, 1))

    def follow(self, changes: list[_Change], b: Array) -> None:
        directions, signs = map(np.array, zip(*changes, strict=True))
        shares = self.columns @ directions.T
        self.likeness -= shares @ (signs * (directions @ b))
        self.novelty -= shares**2 @ signs
        self.noise = np.maximum(self.noise, _CANCELLED * np.square(shares).sum(axis=1))
