"""Questions to a rod whose mean temperature is 1/h + 1/(3 k), from the command line."""

import json

import pytest
from scipy.optimize import minimize_scalar

from pde_pareto.cli.main import main

ROD = """
mesh = { rectangle = [[0, 0], [1, 1]], cells = 2, degree = 2 }
parameters = { k = [0.5, 3], h = [0.2, 4] }
equation = { diffusion = "k", source = 1 }
boundary.left.transfer = "h"
outputs.top.max = "domain"
objectives = { T.mean = "domain", price.cost = "k + 0.3*h**2" }
"""


@pytest.fixture
def ask(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rod.toml").write_text(ROD)

    def ask(*words):
        capsys.readouterr()
        assert main(list(words)) == 0
        return capsys.readouterr()

    return ask


def test_limits_on_a_full_run_are_optimised_on_the_full_model(ask, tmp_path):
    ask("run", "rod.toml", "--no-plots", "--full", "--radius", "0.2")
    question = "pick", "rod-results", "--where", "k >= 2.5 and T <= 1", "--weights", "price=1"
    design = json.loads(ask(*question, "--json").out)
    assert design["feasible"] and design["polished"] and not design["in_covering"]
    assert design["parameters"] == pytest.approx({"k": 2.5, "h": 1 / (1 - 1 / 7.5)})

    (tmp_path / "rod.toml").rename("moved.toml")
    printed = ask(*question)
    assert "is gone" in printed.err and "Limits only select" in printed.out
    assert json.loads(ask(*question, "--json", "--problem", "moved.toml").out) == design


def test_an_objective_without_weight_is_not_traded(ask):
    ask("run", "rod.toml", "--no-plots")
    for top in 0.9, 1.0, 1.1, 1.3:
        words = "--where", f"top <= {top}", "--weights", "price=1", "--json"
        design = json.loads(ask("pick", "rod-results", *words).out)
        least = minimize_scalar(
            lambda k, top=top: k + 0.3 / (top - 0.5 / k) ** 2, bounds=(0.7, 3)
        ).fun
        assert design["objectives"]["price"] == pytest.approx(least, rel=1e-5)
        assert design["multipliers"]["T"] == 0 and design["trade_offs"]["T"]["price"] is None
