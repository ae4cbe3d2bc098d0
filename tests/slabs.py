"""Write results from slabs, on whichever ranks run this:  slabs.py FOLDER

The limits are lowered, so that small coverings take the ways of large ones.
"""

import sys
import tracemalloc
from pathlib import Path
from unittest.mock import patch

import numpy as np
from fronts import cut, distances, wells, with_error_bars

import pde_pareto as pp
from pde_pareto.continuation.shares import dominance
from pde_pareto.results import folder, sketch
from pde_pareto.runtime.ranks import world

SQUARE = [[0, 0], [1, 0], [0.1, 1], [1.1, 0.9]]
#: Components across slabs and dominated boxes; edges; constraints; a face; too few boxes; none.
CASES = {
    "wells": lambda: (with_error_bars(wells(), 0.2), {"radius": 0.004, "prove": False}),
    "square": lambda: (distances(SQUARE), {"radius": 0.012}),
    "cut": lambda: (cut(distances(SQUARE[:3]), [[1, 1]], [0.7]), {"radius": 0.02}),
    "face": lambda: (distances([[-2, 0, 0], [-2, 1, 0], [-2, 0, 1]]), {"radius": 0.025}),
    "point": lambda: (distances([[0.31]]), {"radius": 0.1}),
    "empty": lambda: (distances([[5.0], [6.0]]), {"constrained": False}),
}


def write(out, name, **changes):
    model, options = CASES[name]()
    covering = pp.cover(model, **options | changes, gather=False)
    with patch.object(folder, "_pictures", return_value=[]):  # which leaves the edges' labels
        pp.write_results(out / name, covering, model=model)
    return covering


def peak_bytes(out):
    """The most that any rank allocates, from the covering to the files, less the report."""
    with patch.object(folder, "write_report"), patch.object(pp.FunctionModel, "batch", 1024):
        tracemalloc.start()
        boxes = write(out / "large", "square", radius=0.0022).count()
    return int(world().max(tracemalloc.get_traced_memory()[1])), boxes


def main(out):
    dominance.FEW, sketch.CAPACITY = 50, 300
    for name in CASES:
        covering = write(out, name)
        whole, probes = covering.gathered(), np.random.default_rng(0).uniform(-1, 2, (200, 3))
        probes = probes[:, : len(covering.parameter_names)]
        assert (covering.contains(probes) == whole.contains(probes)).all()
        assert (whole.points == pp.Covering.load(out / name / "covering.h5").points).all()
    if world().size > 1:
        try:
            pp.pick(covering)
        except pp.ProblemError as error:
            (out / "refusal").write_text(str(error))
    np.save(out / f"peak-{world().rank}", peak_bytes(out))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
