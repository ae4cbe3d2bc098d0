"""The report's JavaScript evaluates a reduced model as Python does."""

import itertools
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import studies
from fronts import segment

import pde_pareto as pp
from pde_pareto.expressions.operations import ARITY
from pde_pareto.expressions.tree import call, symbol, to_data
from pde_pareto.results import page_model

PAGE = Path(page_model.__file__).with_name("page")


@pytest.fixture(scope="module")
def page(browser):
    """model.js, with what it uses of data.js."""
    page, data = browser.new_page(offline=True), (PAGE / "data.js").read_text()
    decoded = data[data.index("function decoded") : data.index("/** Columns of")]
    page.add_script_tag(content=f"var data, parameters; {decoded}")
    page.add_script_tag(path=PAGE / "model.js")
    return page


def test_every_operation_has_its_value_in_numpy(page):
    rows = np.array([*itertools.product([-7, -2.5, -0.3, 0, 0.3, 1, 3.5], repeat=2)])
    given = {"a": rows[:, 0], "b": rows[:, 1], "c": rows[:, 0] + 1}
    formulas = [call(name, *map(symbol, "abc"[:count])) for name, count in ARITY.items()]
    found = page.evaluate(
        """([formulas, rows]) => rows.map(([a, b]) =>
            evaluate(formulas, new Map(Object.entries({ a, b, c: a + 1 }))))""",
        [to_data(formulas), rows.tolist()],
    )
    for formula, values in zip(formulas, np.array(found, float).T, strict=True):
        np.testing.assert_allclose(values, formula.evaluate(given), 1e-13, err_msg=str(formula))


@pytest.mark.parametrize("name", ["SPOT", "BEAM"], ids=["interpolated", "stress peak"])
def test_values_match_to_nine_digits(page, tmp_path, name):
    (tmp_path / "part.toml").write_text(getattr(studies, name))
    model = pp.reduce(pp.FullModel.from_file(tmp_path / "part.toml"), prove=False, radius=0.1)
    assert page_model.why_not(model) is None and bool(model.interpolation) == (name == "SPOT")
    points = np.random.default_rng(0).uniform(model.lower, model.upper, (20, len(model.lower)))
    found = page.evaluate(
        """([model, names, points]) => {
            [data, parameters] = [{ model }, names.map((name) => ({ name }))];
            return points.map((u) => simulate(u).numbers);
        }""",
        [page_model.page_model(model), list(model.parameter_names), points.tolist()],
    )
    expected = np.hstack([points, model.values(points), model.outputs(points)])
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_other_models_get_a_reason(monkeypatch):
    assert "need a reduced model" in page_model.why_not(segment())
    assert "nonlinear" in page_model.why_not(SimpleNamespace(projection=object()))
    stored = pp.ReducedModel.load(Path(__file__).parents[1] / "data" / "reduced-1.h5")
    assert page_model.why_not(stored) is None
    monkeypatch.setattr(page_model, "MOST_BYTES", 10)
    assert "too much for this page" in page_model.why_not(stored)
