"""Models whose Pareto critical sets can be had without the continuation."""

import numpy as np
from scipy.optimize import lsq_linear

import pde_pareto as pp


class Quadratics:
    """J_i = 1/2 (x - c_i) . A_i (x - c_i) on [-1, 1]^n, in units u = units * x."""

    def __init__(self, seed, n, k, *, spread=0.8, condition=10.0, rescaled=False):
        random = np.random.default_rng(seed)
        self.n, self.k = n, k
        self.centres = random.uniform(-spread, spread, (k, n))
        axes = np.linalg.qr(random.normal(size=(k, n, n)))[0]
        self.a = (axes * condition ** random.random((k, 1, n))) @ axes.swapaxes(1, 2)
        self.units = 10.0 ** random.uniform(-9, 9, n) if rescaled else np.ones(n)
        self.sizes = 10.0 ** random.uniform(-9, 9, k) if rescaled else np.ones(k)
        hessians = self.sizes[:, None, None] * self.a / np.outer(self.units, self.units)
        self.model = pp.FunctionModel(
            lambda u: 0.5 * (self.jacobian(u) * self.offsets(u) * self.units).sum(axis=2),
            self.jacobian,
            -self.units,
            self.units,
            lambda u: np.broadcast_to(hessians, (len(u), k, n, n)),
        )

    def offsets(self, u):
        return (u / self.units)[:, None] - self.centres

    def jacobian(self, u):
        gradients = (self.offsets(u).swapaxes(0, 1) @ self.a).swapaxes(0, 1)
        return gradients * self.sizes[:, None] / self.units

    def optima(self, weights, inside_only=False):
        """The minimisers of weighted sums, which make up the set."""
        hessian = np.einsum("bi,ijl->bjl", weights, self.a)
        load = weights @ np.einsum("ijl,il->ij", self.a, self.centres)
        x = np.linalg.solve(hessian, load[..., None])[..., 0]
        outside = (np.abs(x) > 1).any(axis=1)
        if inside_only:
            return x[~outside] * self.units
        for b in np.flatnonzero(outside):
            root = np.linalg.cholesky(hessian[b]).T
            x[b] = lsq_linear(root, root @ x[b], (-1, 1), method="bvls", tol=1e-14).x
        return np.clip(x, -1, 1) * self.units

    def sample(self, count, constrained=True):
        random = np.random.default_rng(0)
        weights = [random.dirichlet(np.full(self.k, c), count // 2) for c in (1.0, 0.2)]
        return self.optima(np.vstack([np.eye(self.k), *weights]), not constrained)


def paper_example():
    """The paper's Example 2.7."""
    return pp.FunctionModel(
        lambda u: np.stack([(u[:, 0] - 1) ** 2 + (u[:, 1] - 1) ** 4, ((u + 1) ** 2).sum(1)], 1),
        lambda u: np.stack(
            [np.stack([2 * (u[:, 0] - 1), 4 * (u[:, 1] - 1) ** 3], 1), 2 * (u + 1)], 1
        ),
        [-2.0, -2.0],
        [2.0, 2.0],
    )


def wavy(seed, n, k, *, waves=4.0, amplitude=0.25):
    """Bowls with ripples: sets of several components, with folds, saddles and maxima."""
    random = np.random.default_rng(seed)
    centres = random.uniform(-0.7, 0.7, (k, n))
    vectors = waves * random.normal(size=(k, 3, n)) / np.sqrt(n)
    phases = random.uniform(0, 6, (k, 3))

    def angle(u):
        return np.einsum("bj,iwj->biw", u, vectors) + phases

    return pp.FunctionModel(
        lambda u: 0.5 * ((u[:, None] - centres) ** 2).sum(2) + amplitude * np.sin(angle(u)).sum(2),
        lambda u: (
            u[:, None] - centres + amplitude * np.einsum("biw,iwj->bij", np.cos(angle(u)), vectors)
        ),
        -np.ones(n),
        np.ones(n),
        lambda u: (
            np.eye(n)
            - amplitude * np.einsum("biw,iwj,iwl->bijl", np.sin(angle(u)), vectors, vectors)
        ),
    )


def kkt_residual(model, covering):
    """|scale (DJ^T alpha - mu)| - alpha . epsilon at the points, against the gradients' size."""
    u, alpha = covering.points, covering.multipliers
    scale = covering.parameter_scale if covering.epsilon.any() else model.upper - model.lower
    jacobian = model.jacobian(u) * scale
    v = np.einsum("bi,bij->bj", alpha, jacobian)
    if covering.constrained:
        v[((u == model.lower) & (v > 0)) | ((u == model.upper) & (v < 0))] = 0
    size = np.abs(jacobian).max(axis=(0, 2), initial=0)
    size += np.abs(model.jacobian(model.lower) * scale).max(axis=1)
    return (np.linalg.norm(v, axis=1) - alpha @ covering.epsilon) / (alpha @ size)


def with_limits(model, normals=(), offsets=(), centres=(), radii=(), **options):
    """The model with half-spaces ``normal . u <= offset``, and then balls, as constraints."""
    n = len(model.lower)
    normals, centres = np.reshape(normals, (-1, n)), np.reshape(centres, (-1, n))

    def values(u):
        squares = ((u[:, None] - centres) ** 2).sum(axis=2)
        return np.hstack([u @ normals.T - offsets, squares - np.square(radii)])

    def jacobian(u):
        return np.hstack([np.tile(normals, (len(u), 1, 1)), 2 * (u[:, None] - centres)])

    parts = model.values, model.jacobian, model.lower, model.upper, model.hessians
    return pp.FunctionModel(*parts, constraints=(values, jacobian), **options)
