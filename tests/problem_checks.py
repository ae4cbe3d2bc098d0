"""What the tests of both PDE families ask of a model."""

import re

import numpy as np

import pde_pareto as pp


def model_of(text, folder):
    (path := folder / "problem.toml").write_text(text, encoding="utf-8")
    return pp.FullModel.from_file(path)


def order_of(errors):
    """From the errors before and after a step or a cell is halved."""
    return np.log2(errors[0] / errors[1])


def assert_taylor(model):
    """What the gradient leaves of each objective's change falls with the square of the step."""
    width = model.upper - model.lower
    u = model.lower + 0.4 * width
    direction = width * np.random.default_rng(0).uniform(0.5, 1, len(u))
    steps = np.array([[2e-3], [1e-3]])
    change = model.values(u + steps * direction) - model.values(u)
    remainders = abs(change - steps * (model.jacobian(u) @ direction))
    np.testing.assert_allclose(order_of(remainders), 2, atol=0.1)


def with_outputs(text, folder):
    """The model of a file that lacks objectives: it gets a cost that uses each free parameter."""
    free = re.findall(r"(?m)^(\w+) = \[", text.split("[parameters]")[1].split("\n\n")[0])
    return model_of(f'{text}\n[objectives.cost]\ncost = "{" + ".join(free)}"', folder)


def outputs_at(model, u):
    return dict(zip(model.output_names, model.outputs(u), strict=True))


def assert_taylor_of_outputs(model):
    """A remainder may also be rounding, as that of an output which is linear."""
    width = model.upper - model.lower
    u = model.lower + 0.4 * width
    direction = width * np.random.default_rng(0).uniform(0.5, 1, len(u))
    steps = np.array([[2e-3], [1e-3]])
    jet = model.output_jet(u[None], 1)
    change = model.outputs(u + steps * direction) - jet.values
    remainders = abs(change - steps * (jet.jacobian[0] @ direction))
    curved = remainders[0] > 1e-9 * abs(jet.values[0]) + 1e-12
    assert curved.any()
    assert (order_of(remainders[:, curved]) > 1.9).all(), remainders
