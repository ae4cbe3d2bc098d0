"""Taylor models hold the values of random expressions, and are sharp to second order."""

import numpy as np
import pytest

from pde_pareto.expressions.operations import ARITY
from pde_pareto.expressions.parser import parse
from pde_pareto.expressions.taylor import TaylorArithmetic
from pde_pareto.expressions.tree import call, number, symbol

NAMES = ("a", "b")


def enclosed(expression, corners):
    boxes = TaylorArithmetic(corners)
    symbols = {name: boxes.axis(j) for j, name in enumerate(NAMES)}
    return boxes, boxes.evaluate([expression], symbols)[0]


def random_expression(random, operation, depth):
    def operand():
        if depth and random.random() < 0.6:
            return random_expression(random, random.choice(list(ARITY)), depth - 1)
        if random.random() < 0.25:
            return number(random.choice([-3, -2, -1, -0.5, 0.5, 1.5, 2, 3]))
        return random.choice([1, 1, -0.7, 3]) * symbol(str(random.choice(NAMES)))

    return call(operation, *(operand() for _ in range(ARITY[operation])))


@pytest.mark.parametrize("operation", ARITY)
def test_values_lie_within_the_model(operation):
    random, checked = np.random.default_rng(list(ARITY).index(operation)), 0
    for trial in range(24):
        expression = random_expression(random, operation, trial % 3)
        centres, radii = random.normal(0, 1.5, (200, 2)), 10 ** random.uniform(-6, 0.7, (200, 2))
        corners = np.stack([centres - radii, centres + radii], axis=1)
        corners[::9, 0], corners[1::9, 1] = 0, 0  # functions are apt to be singular there
        corners.sort(axis=1)
        boxes, model = enclosed(expression, corners)
        shares = random.uniform(-0.3, 1.3, (16, 2, 200)).clip(0, 1)
        u = ((1 - shares) * boxes.lower + shares * boxes.upper).clip(boxes.lower, boxes.upper)
        at = dict(zip(NAMES, u.swapaxes(0, 1), strict=True))
        values = np.broadcast_to(expression.evaluate(at), (16, 200))
        defined = np.isfinite(values)
        for part in _parts(expression):  # a comparison with NaN hides that it is undefined
            defined &= np.isfinite(part.evaluate(at))
        line = model.centre + sum(g * (u[:, j] - boxes.centres[j]) for j, g in model.slopes.items())
        with np.errstate(invalid="ignore"):
            holds = (model.low <= values) & (values <= model.high)
            holds &= np.abs(values - line) <= model.slack + 4e-16 * model.size  # the line rounds
        assert holds[defined].all(), expression
        checked += (defined & np.isfinite(model.slack)).sum()
    assert checked > 5000


def _parts(expression):
    for operand in expression.operands:
        yield operand
        yield from _parts(operand)


@pytest.mark.parametrize(
    "text", ["a*b/((1 + b)*(3 - 2*b))", "sin(a*b) + tanh(a - 0.7)", "a**b", "atan2(a, -b)"]
)
def test_the_slack_is_of_second_order(text):
    corners = np.array([0.7, 0.4]) + np.array([1e-2, 1e-4])[:, None, None] * [[-1], [1]]
    wide, narrow = enclosed(parse(text, NAMES), corners)[1].slack
    assert 0 < narrow < 1.2e-4 * wide < 1e-6


@pytest.mark.parametrize(
    ("text", "jumps"),
    [("where(a < 1, b, 2*b)", True), ("1/(a - 1)", True), ("abs(a - 1) + max(a, b)", False)],
)
def test_a_jump_is_told_from_a_kink(text, jumps):
    corners = np.array([[[0.5, 0.5], [1.5, 1.5]], [[2, 0.5], [3, 1.5]]])
    assert np.broadcast_to(enclosed(parse(text, NAMES), corners)[1].jumps, 2).tolist() == [jumps, 0]
