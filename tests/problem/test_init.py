"""From a mesh through ``init`` and ``check``."""

import re
import tomllib
from pathlib import Path

import pytest
from meshing import by_dolfinx, slab
from problem_cases import check
from problem_cases.slab import SLAB

from pde_pareto.cli.main import main

ODD = {"steel": "a.b {c}", "copper": "Kupfer grün", "cold": "wall", "hot": "twin", "joint": "it's"}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def started(*arguments, written):
    assert main(["init", *arguments]) == 0
    status, _, errors = check(written)
    assert (status, errors) == (0, "")
    return tomllib.loads(Path(written).read_text(encoding="utf-8"))


def test_without_a_mesh_it_writes_a_square():
    assert "rectangle" in started(written="problem.toml")["mesh"]


@pytest.mark.parametrize(
    ("options", "diffusion", "face"),
    [
        ({}, {"steel": "k", "copper": 1}, "cold"),
        ({"names": {}}, "k", "boundary"),
        ({"names": ODD}, {"a.b {c}": "k", "Kupfer grün": 1}, "1"),
        ({"groups": [(2, "metal", (0, 2))]}, "k", "cold"),
    ],
    ids=["named", "no groups", "odd names", "overlapping"],
)
def test_the_file_has_the_meshs_own_names(gmsh, options, diffusion, face):
    slab(gmsh, "part.msh", **options)
    Path("part.msh").write_bytes(Path("part.msh").read_bytes().replace(b"twin", b"wall"))
    document = started("part.msh", written="part.toml")
    assert document["equation"]["diffusion"] == diffusion
    assert list(document["boundary"]) == [face]


def test_the_mesh_is_found_from_another_folder():
    by_dolfinx("part.xdmf", "triangle")
    document = started("part.xdmf", "--elasticity", "--out", "a/b.toml", written="a/b.toml")
    assert document["mesh"]["file"] == "../part.xdmf"
    assert document["elasticity"]["young"] == {"1": "E", "2": 210e9}


@pytest.mark.parametrize("options", [[], ["--elasticity"]])
def test_what_is_commented_out_is_valid_too(options):
    from pde_pareto.problem.file import read

    assert main(["init", *options]) == 0
    path = Path("problem.toml")
    text, count = re.subn(r"(?m)^# (?!scale = 0)(?=\[|\w+ = )", "", path.read_text())
    path.write_text(text)
    file = read(path)
    assert count > 12
    assert len(file.problem.objectives) == 3
    assert len(file.conditions) == 4
    assert (len(file.problem.outputs), len(file.problem.constraints)) == (1, 2)


def test_an_existing_file_is_kept(capsys):
    Path("problem.toml").write_text("mine")
    assert main(["init"]) == 2
    assert "exists already" in capsys.readouterr().err
    assert Path("problem.toml").read_text() == "mine"


def test_a_bad_mesh_leaves_no_file(capsys):
    Path("part.msh").write_text("$MeshFormat\n4.1 0 8\n")
    assert main(["init", "part.msh"]) == 2
    assert "part.msh: It is truncated" in capsys.readouterr().err
    assert not Path("part.toml").exists()


def test_check_says_what_it_understood(gmsh):
    slab(gmsh, "slab.msh")
    Path("slab.toml").write_text(
        SLAB.replace("k = [", "spare = 1\nk = [") + "[covering]\nradius = 0.05"
    )
    output = check("slab.toml")[1]
    for line in (
        r"Mesh +\d+ triangle cells in 0 <= x <= 2, 0 <= y <= 1",
        r"Regions +steel \(1\) +\d+ cells +area 1",
        r"Faces +cold \(1\) +2 facets +length 1 +value",
        r" +boundary +12 facets +length 6 +no condition on 8 of them",
        r"Unknowns +\d+ free, of degree 1",
        r"Affine terms +2 in the operator, .*",
        r"Parameters +k +0.5 to 3.5 +30 boxes",
        r" +spare +1 +fixed, unused",
        r"State +20 to 22.75",
        r"Run .* up to 30 boxes.",
    ):
        assert re.search(f"^{line}$", output, re.M), output


def test_the_options_of_the_covering_reach_the_run_and_the_grid():
    from pde_pareto.problem.file import read

    assert main(["init"]) == 0
    path = Path("problem.toml")
    options = "radius = { H = 0.25 }\nprove = false\ntrade_off = inf\nstarts = 7\n"
    path.write_text(path.read_text().replace("[0.5, 5.0]", "[0.1, 10.1]") + options)
    shared = {"log": "auto", "radius": {"h": 0.25}, "prove": False, "trade_off": float("inf")}
    file = read(path)
    assert (file.reduction, file.covering) == (shared, shared | {"starts": 7})
    assert re.search(r"k .* boxes, logarithmic\n +h .* 20 boxes\n", check(path)[1])


def test_check_lists_outputs_and_constraints(gmsh):
    slab(gmsh, "slab.msh")
    more = '[outputs.top]\nmean = "hot"\n[constraints]\ncool = "21 <= top <= 22"\nset = "k == 3"'
    Path("slab.toml").write_text(SLAB + more)
    output = check("slab.toml")[1]
    for line in (
        r"Outputs +top +22.75",
        r"Constraints +cool \(lower\) +21 - top <= 0 +holds by 1.75",
        r" +cool \(upper\) +top - 22 <= 0 +fails by 0.75",
        r" +set +k - 3 == 0 +off by 1",
    ):
        assert re.search(f"^{line}$", output, re.M), output
