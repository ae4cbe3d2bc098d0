"""Seeded damage to files: it is read or it is named, and never a traceback."""

import random
import sys
import tomllib
from contextlib import ExitStack
from subprocess import PIPE, Popen

import numpy as np
import pytest
from meshing import by_meshio, slab
from problem_cases.meshes import FORMATS
from problem_cases.physics import BAR
from problem_cases.slab import CONDITIONS, SLAB

from pde_pareto import ProblemError
from pde_pareto.problem.formats.files import read_draft
from pde_pareto.problem.mesh.elements import tidied
from pde_pareto.runtime.hdf5 import h5py


@pytest.mark.parametrize("layout", FORMATS)
def test_a_mesh_that_is_cut_anywhere_is_refused(gmsh, tmp_path, layout):
    slab(gmsh, path := tmp_path / "slab.msh", **FORMATS[layout])
    content = path.read_bytes().rstrip()
    for length in range(len(content) - 1, 0, -17):
        path.write_bytes(content[:length])
        with pytest.raises(ProblemError, match=r"truncated|not a gmsh mesh"):
            read_draft([path])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("layout", [*FORMATS, "xdmf"])
def test_a_mesh_with_a_wrong_byte_is_refused_or_consistent(gmsh, tmp_path, layout):
    slab(gmsh, path := tmp_path / "slab.msh", **FORMATS.get(layout, {}))
    if layout == "xdmf":
        by_meshio(path, path := tmp_path / "slab.xdmf", data_format="XML")
    content, rng, refused = path.read_bytes(), random.Random(0), 0
    for _ in range(100):
        damaged = bytearray(content)
        damaged[rng.randrange(len(content))] = rng.choice(b"0129- \n\0\x7f\xffe")
        path.write_bytes(damaged)
        try:
            mesh = tidied(read_draft([path]))
        except ProblemError:
            refused += 1
        else:
            assert np.isfinite(mesh.points).all()
            assert np.array_equal(np.unique(mesh.cells), np.arange(len(mesh.points)))
    assert refused > 20


@pytest.mark.parametrize("holder", ["this process", "another"])
def test_a_mesh_that_is_open_for_writing_is_not_damaged(gmsh, tmp_path, holder):
    slab(gmsh, source := tmp_path / "slab.msh")
    by_meshio(source, path := tmp_path / "slab.xdmf")
    expected, data = read_draft([path]).points, path.with_suffix(".h5")
    # In HDF5's newest layout, a writer also marks the file itself as being in use.
    moved = data.rename(tmp_path / "old.h5")
    with h5py.File(moved) as old, h5py.File(data, "w", libver="latest") as new:
        for name in old:
            new[name] = old[name][...]
    hold = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    with ExitStack() as stack:
        if holder == "another":
            command = [sys.executable, "-c", hold, data]
            other = stack.enter_context(Popen(command, stdin=PIPE, stdout=PIPE))
            stack.callback(other.communicate, b"\n")
            assert other.stdout.readline()
        else:
            stack.enter_context(h5py.File(data, "r+"))
        assert np.array_equal(read_draft([path]).points, expected)


WRONG = ["true", "0", "-1", '""', '"?"', "[]", "[[]]", '[1, "k"]', "{}", "{ k = [] }", "1979-05-27"]
OPTIONS = """
[outputs.rise]
formula = "2*k"
scale = 2
[constraints]
cheap = "price <= 3"
[covering]
radius = 0.1
epsilon = 0.1
method = "exact"
constrained = true
prove = true
log = "auto"
trade_off = 100
starts = 5
[reduction]
greedy = "strong"
[solver]
partition = false
petsc_options = { ksp_type = "preonly" }
"""


@pytest.mark.parametrize("text", [SLAB + CONDITIONS + OPTIONS, BAR], ids=["equation", "elasticity"])
def test_a_value_of_the_wrong_type_is_named_by_its_key(tmp_path, text):
    from pde_pareto.problem.file import read

    square = 'rectangle = [[0, 0], [2, 1]]\ncells = [2, 1]\ndegree = 1\ncell_type = "triangle"'
    text = text.replace('file = "slab.msh"', square)
    lines = (text if "[equation]" in text else text.replace("hot", "right")).splitlines()
    (path := tmp_path / "problem.toml").write_text("\n".join(lines))
    assert list(read(path).problem.objectives) == list(tomllib.loads(text)["objectives"])
    for row, line in enumerate(lines):
        key, found, _ = line.partition(" = ")
        named = 0
        for value in WRONG if found else ():
            path.write_text("\n".join([*lines[:row], f"{key} = {value}", *lines[row + 1 :]]))
            try:
                read(path)
            except ProblemError as error:
                named += key in str(error).removeprefix(str(path))
        assert named >= 7 or not found, line
