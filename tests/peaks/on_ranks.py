"""Run under mpirun: peaks on copied and partitioned meshes are those of one rank."""

import sys

import numpy as np
from peak_cases import chips, readings

import pde_pareto as pp

POINTS = np.array([[0.2, 1.1], [0.85, 0.7]])
KINDS = {"copied": (False, False), "partitioned": (False, True), "nonlinear": (True, True)}


def results():
    found = {}
    for kind, (nonlinear, partition) in KINDS.items():
        full = pp.FullModel(chips(readings, nonlinear=nonlinear), partition=partition)
        parts = [
            *full.jet(POINTS, 2),
            *full.output_jet(POINTS, 2),
            *full.places(POINTS[0]).values(),
        ]
        found[kind] = np.concatenate([part.ravel() for part in parts])
    return found


if __name__ == "__main__":
    with np.load(sys.argv[1]) as serial:
        for kind, numbers in results().items():
            np.testing.assert_allclose(numbers, serial[kind], rtol=1e-6, atol=1e-9, err_msg=kind)
