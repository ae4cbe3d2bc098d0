"""Coverings that must not depend on the number of ranks. Run as a script, it saves them all."""

import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import toys

import pde_pareto as pp
from pde_pareto.cli.main import main
from pde_pareto.continuation import capacity, gather
from pde_pareto.runtime.ranks import Ranks

METHODS = ("exact", "superset", "boundary")


def slope():
    """Both objectives fall towards one corner, so nothing inside is critical."""
    gradients = np.array([[1.0, 2.0], [2.0, 1.0]])
    return pp.FunctionModel(
        lambda u: u @ gradients.T, lambda u: np.tile(gradients, (len(u), 1, 1)), [0, 0], [1, 1]
    )


def toy_coverings(comm=None):
    def cover(model, **options):
        return pp.cover(model, comm=comm, **options)

    found = {}
    for name, model, radius, epsilon in [
        ("example", toys.paper_example(), 0.01, [0.1, 0.05]),
        ("wavy", toys.wavy(1, 2, 3), 0.02, 0.02),
        ("solid", toys.Quadratics(2, 3, 4, spread=1.3).model, 0.06, 0.5),
        ("one-box", toys.paper_example(), 2.0, 0.1),
        ("line", toys.Quadratics(3, 1, 2).model, 0.5, 0.01),
    ]:
        for method in METHODS:
            found[f"{name}-{method}"] = cover(model, radius=radius, epsilon=epsilon, method=method)
        found[f"{name}-filled"] = found[f"{name}-boundary"].filled(model)
    found["zoom"] = found["example-exact"].zoom(toys.paper_example(), [-1, -1], [0, 1])
    found["curve"] = cover(toys.Quadratics(4, 7, 2).model, radius=0.004)
    found["corner"] = cover(toys.Quadratics(5, 2, 3, spread=0.03).model, radius=0.0002)
    found["vertex"] = cover(slope(), radius=0.1)
    found["empty"] = cover(slope(), radius=0.1, constrained=False)
    return found


def run_paper(folder):
    for method in METHODS:
        assert main(["demo", "--method", method, "--no-plots", "--out", f"{folder}/{method}"]) == 0


def _on_ranks(folder):
    from mpi4py import MPI
    from threadpoolctl import threadpool_info

    class BuffersOnly(MPI.Intracomm):
        send = isend = bcast = gather = allgather = scatter = alltoall = reduce = allreduce = None

    world = MPI.COMM_WORLD
    for name, covering in toy_coverings(BuffersOnly(world)).items():
        covering.save(folder / f"{name}.h5")
        np.save(folder / f"{name}-{world.rank}.npy", covering.indices)

    # The first rank works alone. The others' group then has no rank 0 of the job.
    group = min(world.rank, 1)
    comm, model = world.Split(group), toys.paper_example()
    shell = pp.cover(model, radius=0.02 / (1 + group), epsilon=0.1, method="boundary", comm=comm)
    shell.filled(model).save(folder / f"group-{group}.h5")

    # Room for 200,000 boxes once, which the ranks of one machine have to share.
    with mock.patch.object(capacity, "memory", lambda: 30_000_000):
        capacity.check_count(200_000, shell.grid, model, Ranks(world))
        with pytest.raises(pp.ProblemError, match="GB of memory"):
            capacity.check_count(300_000, shell.grid, model, Ranks(world))
    slab = pp.cover(model, radius=0.05, gather=False)
    too_little = mock.patch.object(gather, "memory", lambda: 1000)
    with too_little, pytest.raises(pp.ProblemError, match="gather=False"):
        slab.gathered()

    run_paper(folder)
    threads = {pool["num_threads"] for pool in threadpool_info()}
    assert threads == {1}, threadpool_info()


if __name__ == "__main__":
    _on_ranks(Path(sys.argv[1]))
