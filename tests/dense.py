"""Affine problems made of dense matrices, for tests of the reduction that need no mesh."""

import numpy as np

from pde_pareto.affine import Blocks, Objective, Snapshot, Term
from pde_pareto.composition import Composition
from pde_pareto.expressions.parser import parse
from pde_pareto.model import Jet, Model
from pde_pareto.reduction.snapshots import Snapshots
from pde_pareto.runtime.ranks import Ranks


class Dense:
    def __init__(self, array):
        self.array = array
        self.symmetric = np.array_equal(array, array.T)

    def apply(self, block, *, transpose=False):
        return block @ (self.array if transpose else self.array.T)


class DenseModel(Model):
    """Its own ``system``. Terms are {theta: array}, and an objective is (quadratic, linear, cost).

    Gradients are by complex steps, so they share no formula with the reduction.
    """

    kind, interpolation = "affine", None

    def __init__(self, bounds, operator, load, objectives):
        self.parameter_names = names = tuple(bounds)
        self.objective_names = tuple(f"J{i + 1}" for i in range(len(objectives)))
        self.lower, self.upper = np.array(list(bounds.values()), float).T

        def terms(table, wrap=np.asarray):
            return tuple(Term(parse(theta, names), wrap(part)) for theta, part in table.items())

        self.operator, self.load = terms(operator, Dense), terms(load)
        self.objectives = tuple(
            Objective(terms(quadratic, Dense), terms(linear), parse(cost, names))
            for quadratic, linear, cost in objectives
        )
        self.composition = Composition.plain(names, self.objective_names)
        self.system, self.owners, self.ranks = self, Ranks(), Ranks()
        self.size = self.unknowns = len(self.operator[0].part.array)
        self.factorisations = 0

    def jet(self, u, order):
        steps = 1e-30j * np.diag(self.upper - self.lower)
        values = np.array([[self._solve(point + step)[0] for step in steps] for point in u])
        values = values.reshape(len(u), len(steps), len(self.objectives))
        self.factorisations += len(u)
        return Jet(values[:, 0].real, values.imag.swapaxes(1, 2) / steps.imag.diagonal())

    def snapshot(self, u, *, sensitivities=False):
        _, matrix, state, slopes = self._solve(u)
        self._last = matrix
        adjoints = np.linalg.solve(matrix.T, np.transpose(slopes)).T
        return Snapshot(state, adjoints, np.empty((0, self.size)), self.jet(u[None], 1))

    def blocks(self):
        def solve(block, transpose=False):
            return np.linalg.solve(self._last.T if transpose else self._last, block.T).T

        return Blocks(np.zeros(self.size, int), np.zeros(1, bool), np.ones(self.size), solve)

    def _solve(self, point):
        at = dict(zip(self.parameter_names, point, strict=True))

        def total(terms, axes):
            parts = (t.theta.evaluate(at) * getattr(t.part, "array", t.part) for t in terms)
            return sum(parts, np.zeros((self.size,) * axes))

        matrix = total(self.operator, 2)
        y = np.linalg.solve(matrix, total(self.load, 1))
        values, slopes = [], []
        for objective in self.objectives:
            image, linear = total(objective.quadratic, 2) @ y, total(objective.linear, 1)
            values.append((image / 2 + linear) @ y + objective.constant.evaluate(at))
            slopes.append(image + linear)
        return values, matrix, y, slopes


def whole(full):
    """The reduced model whose basis spans everything."""
    snapshots = Snapshots(full, None, np.ones(len(full.lower)), "strong")
    snapshots.basis.extend(np.eye(full.size))
    return snapshots.model()


def random_model(size, *, seed=0, skew=0.3, shift=0.0):
    """Nonlinear thetas in every place, a shared quadratic form and an objective of cost alone."""
    random = np.random.default_rng(seed)

    def definite():
        root = random.normal(size=(size, size))
        square = root @ root.T / max(size, 1)
        return (square + square.T) / 2 + np.eye(size) / 10

    def vector():
        return random.normal(size=size)

    turn, mass = random.normal(size=(size, size)), definite()
    operator = {"1": definite() - shift * np.eye(size), "a**2": definite(), "exp(b*c)": definite()}
    if skew:
        operator["c"] = skew * (turn - turn.T)
    return DenseModel(
        {"a": (0.5, 2), "b": (-1, 1), "c": (0.1, 1)},
        operator,
        {"1": vector(), "sin(a*b)": vector()},
        [
            ({"1": mass}, {"1": vector()}, "3"),
            ({"1 + a*c": mass, "b": definite()}, {"b**2": vector()}, "a*b"),
            ({}, {}, "a + c**3"),
            ({}, {"1/a": vector(), "1": vector()}, "0"),
        ],
    )
