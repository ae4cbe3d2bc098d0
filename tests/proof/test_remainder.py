"""Each norm in the remainder against its true value, and that no term of it can be spared.

The problems have three unknowns and terms of very different sizes, so that each term of the
remainder is nearly all of it in some box.
"""

import ast
import inspect
import itertools
import textwrap
from functools import cache

import numpy as np
import pytest
from dense import DenseModel
from dense_spectra import with_spectra

from pde_pareto.expressions.taylor import TaylorArithmetic
from pde_pareto.reduction.basis import Basis
from pde_pareto.reduction.bounds import error_bound
from pde_pareto.reduction.bounds.centre_norm import CentreNorm
from pde_pareto.reduction.bounds.estimator import Estimator
from pde_pareto.reduction.enclosure import expansion, remainder
from pde_pareto.reduction.enclosure.terms import Thetas, taylor_jets

SIZE, BOXES, PROBLEMS = 3, 40, 40
NAMES = ("a", "b")
POSITIVE = ["1", "a", "b", "a*b", "1/a", "2 + sin(3*b)", "exp(a - b)"]
ANY = [*POSITIVE, "a - 1", "(b - 1)**2", "sin(4*a)"]
OFFSETS = np.array(list(itertools.product([-1, -0.4, 0.3, 1], repeat=2)))


def problem(random):
    def terms(thetas, make, most):
        chosen = random.choice(thetas, random.integers(1, most + 1), replace=False)
        return {str(theta): 10 ** random.uniform(-2, 0) * make() for theta in chosen}

    def square(rank=SIZE):
        root = random.normal(size=(SIZE, rank))
        return root @ root.T

    def vector():
        return random.normal(size=SIZE)

    operator = terms(POSITIVE, lambda: square(random.integers(1, SIZE + 1)), 3)
    operator[next(iter(operator))] += 0.1 * np.eye(SIZE)
    if random.random() < 0.3:
        turn = random.normal(size=(SIZE, SIZE))
        operator["b - a"] = 0.1 * (turn - turn.T)
    load = terms(ANY, vector, 2)
    objectives = [
        (
            terms(ANY, lambda: (square() + 5 * np.eye(SIZE)) * 10 ** random.uniform(0, 2), 2),
            {},
            "0",
        ),
        (terms(ANY, square, 1), terms(ANY, vector, 2), "0"),
        ({}, terms(ANY, vector, 2), "0"),
        ({}, {theta: 2 * part for theta, part in load.items()}, "0"),
    ]
    return with_spectra(DenseModel(dict.fromkeys(NAMES, (0.5, 2)), operator, load, objectives))


class Case:
    """A poor basis, some boxes, and the true norms at points in them."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.full = full = problem(random)
        estimator = Estimator(full)
        basis = Basis(full, NAMES, estimator.product)
        estimator.extend(basis.extend(random.normal(size=(1 + seed % SIZE, SIZE))))
        self.rows, self.bound = basis.rows, estimator.bound(basis.projection())
        radii = 10 ** random.uniform(-2, -0.6, (BOXES, 2)) * (random.random((BOXES, 2)) > 0.2)
        centres = random.uniform(0.75, 1.75, (BOXES, 2))
        self.boxes = TaylorArithmetic(np.stack([centres - radii, centres + radii], axis=1))
        self.thetas = Thetas(taylor_jets(self.bound.thetas, NAMES, self.boxes), self.boxes)
        self.expansion = expansion.expand(self.bound, self.thetas)
        self.offsets = OFFSETS[:, None] * self.boxes.radii.T
        self.truth = self._truth()

    def _truth(self):
        """Jets (3, points, boxes, ...), by complex steps."""
        steps = 1e-30j * np.eye(3)[:, None, None, 1:]
        d = self.offsets + steps
        at = dict(zip(NAMES, np.moveaxis(self.boxes.centres.T + d, -1, 0), strict=True))

        def total(terms, *shape):
            parts = (
                np.multiply.outer(
                    t.theta.evaluate(at) + 0 * d[..., 0], getattr(t.part, "array", t.part)
                )
                for t in terms
            )
            return sum(parts, np.zeros(d.shape[:3] + shape))

        def line(jet):
            return (jet[0].T + np.einsum("spbj,jnb->spbn", d, jet[1:])) @ self.rows

        def jet(x):
            return np.concatenate([x[:1].real, x[1:].imag / 1e-30])

        def times(matrix, x):
            return (matrix @ x[..., None])[..., 0]

        full, theta = self.full, self.thetas.lines[0, self.bound.a]
        centre = np.einsum("tb,tij->bij", theta, [t.part.array for t in full.operator])
        alpha = CentreNorm(self.bound.constants, theta).alpha
        metric = (centre + centre.swapaxes(1, 2)) / (2 * alpha[:, None, None])

        def norm(x, matrix=metric):
            return np.sqrt((jet(x) * times(matrix, jet(x))).sum(axis=-1))

        A, f, y = (
            total(full.operator, SIZE, SIZE),
            total(full.load, SIZE),
            line(self.expansion.state),
        )
        exact, r_S, dual = (
            np.linalg.solve(A, f[..., None])[..., 0],
            f - times(A, y),
            np.linalg.inv(metric),
        )
        truth = {"r_S": norm(r_S, dual), "D": norm(exact - y)}
        for i, part in self.expansion.parts.items():
            Q, ell = (
                total(full.objectives[i].quadratic, SIZE, SIZE),
                total(full.objectives[i].linear, SIZE),
            )
            s = self.bound.functionals[i].multiple
            p = line(part.adjoint) if s is None else s * y
            L = (y * (times(Q, y) / 2 + ell) + p * r_S).sum(axis=-1)
            J = (exact * (times(Q, exact) / 2 + ell)).sum(axis=-1)
            truth["r_A", i] = norm(times(Q, y) + ell - times(A.swapaxes(-1, -2), p), dual)
            truth["J - L", i], truth["L", i] = np.abs(jet(J - L)), jet(L)
        return truth

    @np.errstate(all="ignore")
    def violations(self, *, anew=False):
        """The names of the bounds that fail somewhere."""
        bound, thetas, truth = self.bound, self.thetas, self.truth
        expanded = expansion.expand(bound, thetas) if anew else self.expansion
        norm = CentreNorm(bound.constants, thetas.lines[0, bound.a])
        adjoints = {i: part.adjoint for i, part in expanded.parts.items()}
        centre = remainder.Norms(*bound.norms(norm, thetas.lines, expanded.state, adjoints))
        state, adjoints = remainder.over_box(bound, thetas, expanded, norm, centre)
        pairs = {"r_S": (truth["r_S"], state.r_S), "D": (truth["D"], state.D)}
        for i, adjoint in adjoints.items():
            model = expanded.parts[i].lagrangian
            line = model[:, None, 0] + np.einsum("pbj,ajb->apb", self.offsets, model[:, 1:-1])
            pairs["r_A", i] = truth["r_A", i], adjoint.r_A
            pairs["J - L", i] = truth["J - L", i], bound.sharp(state, adjoint)
            pairs["L", i] = np.abs(truth["L", i] - line), model[:, -1]
        self.finite = np.isfinite(state.D[0]).mean()
        return [
            name
            for name, (true, most) in pairs.items()
            if (true > 1.000001 * most[:, None] + 1e-9).any()
        ]


case = cache(Case)


@pytest.mark.parametrize("seed", range(PROBLEMS))
def test_each_norm_holds_all_over_its_box(seed):
    assert not case(seed).violations() and case(seed).finite > 0.5


# Summands that only allow for rounding.
ROUNDING = ("missed", "leak", "doubt", "_allowance", "remainders")
FORMULAS = [
    (remainder, "over_box"),
    (remainder._Images, "total"),
    (error_bound, "state_errors"),
    (error_bound.ErrorBound, "sharp"),
    (expansion, "_model"),
]


def mutants():
    """Each function with one summand left out, for all of its summands."""
    for owner, name in FORMULAS:
        function = getattr(owner, name)
        source = textwrap.dedent(inspect.getsource(function))
        for place, node in enumerate(ast.walk(ast.parse(source))):
            if not isinstance(getattr(node, "op", None), ast.Add):
                continue
            sides = ["value"] if isinstance(node, ast.AugAssign) else ["left", "right"]
            for side in sides:
                term = getattr(node, side)
                text = ast.unparse(term)
                is_sum = isinstance(getattr(term, "op", None), ast.Add)
                if (
                    is_sum
                    or isinstance(term, ast.Constant | ast.List)
                    or ast.unparse(node).startswith("1 + ")
                ):
                    continue
                if any(word in text for word in ROUNDING):
                    continue
                tree = ast.parse(source)
                setattr(
                    list(ast.walk(tree))[place], side, ast.parse(f"0 * ({text})", mode="eval").body
                )
                scope = dict(function.__globals__)
                exec(ast.unparse(tree), scope)
                yield pytest.param(owner, name, scope[name], id=f"{name}: {text}")


@pytest.mark.parametrize(("owner", "name", "mutant"), [*mutants()])
def test_leaving_out_any_term_breaks_a_bound(owner, name, mutant, monkeypatch):
    monkeypatch.setattr(owner, name, mutant)
    if name == "state_errors":
        monkeypatch.setattr(remainder, name, mutant)
    assert any(case(seed).violations(anew=owner is expansion) for seed in range(PROBLEMS))
