"""From a file to a verified design, for each kind of problem that is not affine and coercive."""

import json
import warnings

import pytest

import pde_pareto as pp
from pde_pareto.cli.main import main

FILE = """
[mesh]
rectangle = [[0, 0], [1, 0.5]]
cells = [8, 4]
[parameters]
k = [1, 2]
p = [0.3, 0.7]
[equation]
unknown = "T"
{}
[boundary.left]
value = 0
[objectives]
heat.mean = "right"
price.cost = "k**2 + 20*(p - 0.6)**2"
[constraints]
budget = "price <= 3"
[covering]
log = ["k"]
radius = 0.01
"""
#: The equation, what `check` says of it, and a sentence of the guarantee.
KINDS = {
    "not affine": (
        'diffusion = "k"\nsource = "exp(-5*(x - p)**2)"',
        "coefficients are interpolated",
        "interpolation's error is sampled",
    ),
    "nonlinear": (
        'diffusion = "k*(1 + T)"\nsource = "4*p"',
        "Nothing is proved",
        "error is sampled, and has no bound",
    ),
    "not coercive": (
        'diffusion = "k"\nreaction = "-7 - 10*p"\nsource = -1',
        "not coercive",
        "errors are only sampled",
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_check_run_and_a_verified_pick(kind, tmp_path, capsys):
    def printed(*arguments):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The operator could not", pp.GuaranteeWarning)
            assert main([*map(str, arguments)]) == 0
        return " ".join(capsys.readouterr().out.split())

    (equation, promise, guarantee), file, out = KINDS[kind], tmp_path / "p.toml", tmp_path / "out"
    file.write_text(FILE.format(equation))
    checked = printed("check", file)
    printed("run", file, "--out", out, "--no-plots")
    assert pp.Covering.load(out / "covering.h5").complete == (kind == "not affine")
    assert guarantee.replace("'", "") in (out / "report.html").read_text().replace(
        "&#x27;", ""
    ).replace("'", "")
    verified = json.loads(printed("pick", out, "--verify", "--json"))["verified"]
    assert verified["within_error_bars"] and verified["feasible"]
    assert promise in checked
