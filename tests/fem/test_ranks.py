"""Copied and partitioned meshes under a real mpirun. The checks are in on_ranks.py."""

from pathlib import Path

import numpy as np
import pyvista
import weak_forms
from launching import python

import pde_pareto as pp

HERE = Path(__file__).parent
POINTS = np.array([[0.5, 1.0], [1.7, 0.3]])


def run(ranks, folder, *checks):
    paths = {"PYTHONPATH": f"{HERE.parent}:{HERE.parents[1]}"}
    result = python(HERE / "on_ranks.py", folder, *checks, ranks=ranks, env=paths)
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.splitlines()[: len(checks)] == [f"{check} passed" for check in checks]


def test_two_ranks_give_the_serial_answers_and_errors(tmp_path):
    models = {case.__name__: pp.FullModel(case()[1]) for case in weak_forms.CASES}
    jets = {name: full.jet(POINTS, 2) for name, full in models.items()}
    arrays = {f"{n}{i}": jets[n][i] for n in jets for i in range(3)}
    signs = {name: weak_forms.signs(full) for name, full in models.items()}
    np.savez(tmp_path / "serial.npz", **arrays, **signs)
    checks = "serial_derivatives", "copies_evaluate_alone", "export", "every_rank_gets_the_error"
    checks += "other_solvers", "cases_share_their_factors", "communicators_are_given_back"
    run(2, tmp_path, *checks)

    grid = pyvista.read(tmp_path / "partitioned.vtu")
    serial = models["dirichlet_parameters"].sample_state(POINTS[0])
    orders = [np.lexsort(points.round(9).T) for points in (grid.points, serial.points)]
    assert grid.n_cells == len(serial.cell_types)
    assert np.allclose(grid["state"][orders[0]], serial.values[orders[1]], rtol=1e-10)
    assert np.allclose(grid.compute_cell_sizes()["Area"], 1 / grid.n_cells)


def test_three_ranks_with_uneven_shares(tmp_path):
    run(3, tmp_path, "own_communicators_and_ranks_without_cells")
