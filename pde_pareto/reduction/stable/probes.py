"""The offline half of the indicator. All but ``tables`` is collective over the system's owners."""

import numpy as np

from pde_pareto.expressions.tree import evaluate_all
from pde_pareto.model import Array
from pde_pareto.reduction.stable.basis import SplitBasis
from pde_pareto.reduction.stable.indicator import PROBES, Tables

_MOST_ANCHORS = 6  # the greedy's first picks, which lie far apart


class Probes:
    """Follows a basis as it grows."""

    def __init__(self, basis: SplitBasis) -> None:
        self._basis, self._system = basis, basis.system
        system, blocks = basis.system, basis.blocks
        signs = np.random.default_rng(system.owners.rank).normal(size=(PROBES, system.size))
        masks = blocks.fields == np.arange(len(blocks.multipliers))[:, None, None]
        #: The mean square of their products with a residual is that of its dual norm, by field.
        self._plain = (signs * masks).reshape(len(masks) * PROBES, -1) / np.sqrt(blocks.scale)
        self._quadratic = [term for J in system.objectives for term in J.quadratic]
        self.anchors = np.empty((0, len(basis.names)))
        self._anchored: list[Array] = []
        self._loads: list[Array] = []
        self._linear = self._seen(
            [t.part for J in system.objectives for t in J.linear], self._plain
        )
        #: Each basis function's rows of the operator's, transposed and quadratic tables.
        self._rows: list[tuple[Array, Array, Array]] = []

    def anchor(self, point: Array) -> None:
        """Let the point of the system's last factorisation be an anchor, if one is still wanted."""
        if len(self.anchors) == _MOST_ANCHORS or (self.anchors == point).all(axis=1).any():
            return
        system, blocks = self._system, self._basis.blocks
        at, loads = dict(zip(self._basis.names, point, strict=True)), [self._plain * blocks.scale]
        for J in system.objectives:
            if J.quadratic:
                pairs = zip(
                    evaluate_all([t.theta for t in J.quadratic], at), J.quadratic, strict=True
                )
                loads.append(sum(theta * term.part.apply(self._plain) for theta, term in pairs))
        self._anchored.append(blocks.solve(np.vstack(loads), transpose=True))
        self._loads.append(self._seen([term.part for term in system.load], self._anchored[-1]))
        self.anchors, self._rows = np.vstack([self.anchors, point]), []

    def follow(self) -> None:
        """Take in the basis' new functions."""
        new, operator = self._basis.rows[len(self._rows) :], self._system.operator
        if not len(new):
            return
        own: list[list[Array]] = []
        transposed = []
        for term in operator:
            images = term.part.apply(new)
            own.append([self._seen(images, probes) for probes in self._anchored])
            images = images if term.part.symmetric else term.part.apply(new, transpose=True)
            transposed.append(self._seen(images, self._plain))
        quadratic = [self._seen(term.part.apply(new), self._plain) for term in self._quadratic]
        shape = len(quadratic), len(new), len(self._plain)
        tables: tuple[Array, ...] = (
            np.swapaxes(own, 0, 1),
            np.array(transposed),
            np.reshape(quadratic, shape),
        )
        self._rows += zip(*(np.moveaxis(table, -2, 0) for table in tables), strict=True)

    def tables(self) -> Tables:
        """For the basis' last projection."""
        order, factors = self._basis.order, self._basis.factors[:, None]
        stacks = (np.stack(rows, axis=-2) for rows in zip(*self._rows, strict=True))
        operator, transposed, quadratic = (stack[..., order, :] * factors for stack in stacks)
        return Tables(np.array(self._loads), operator, transposed, quadratic, self._linear)

    def _seen(self, vectors: list[Array] | Array, probes: Array) -> Array:
        block = np.reshape(vectors, (len(vectors), self._system.size))
        return self._system.owners.sum(block @ probes.T)
