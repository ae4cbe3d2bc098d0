"""Inputs that trip users: each gives the right answer or names the cause, on one rank and two."""

import json
import re
from pathlib import Path

import pytest
from launching import CLI, python
from problem_cases import CASES, check
from problem_cases.defects import write_defects
from problem_cases.formats import write_formats
from problem_cases.meshes import write_meshes


@pytest.fixture(scope="module")
def folder(gmsh, tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    for write in (write_meshes, write_defects, write_formats):
        write(gmsh, folder)
    for name, case in CASES.items():
        (folder / f"{name}.toml").write_bytes(case.content)
    return folder


@pytest.fixture(scope="module")
def on_two_ranks(folder):
    job = python("-m", "problem_cases", folder, ranks=2, cwd=Path(__file__).parents[1], timeout=900)
    assert job.returncode == 0, job.stderr
    return [json.loads((folder / f"rank-{rank}.json").read_text()) for rank in (0, 1)]


def verify(expected, status, output, errors, warning=""):
    if isinstance(expected, str):
        assert (status, output) == (2, "")
        assert re.search(expected, errors), errors
        assert errors.count("Error: ") == 1
        assert len(errors.splitlines()) <= 3
        assert len(errors) < 900
    else:
        assert status == 0, errors
        assert re.fullmatch(f"Warning: .*{warning}.*\n" if warning else "", errors), errors
        first = re.search(r"^Objectives +\S+ +(\S+)$", output, re.M)[1]
        assert float(first) == pytest.approx(expected, rel=5e-6)


@pytest.mark.parametrize("name", CASES)
def test_one_rank(folder, name):
    verify(CASES[name].expected, *check(folder / f"{name}.toml"), CASES[name].warning)


@pytest.mark.parametrize("name", CASES)
def test_two_ranks(on_two_ranks, name):
    first, second = (outcomes[name] for outcomes in on_two_ranks)
    verify(CASES[name].expected, *first, CASES[name].warning)
    assert second == [first[0], "", ""]


@pytest.mark.parametrize("name", ["inner", "inner-3d"])
@pytest.mark.parametrize(("choice", "size"), [("drop", 1), ("keep", 2)])
def test_the_measure_of_a_face_with_interior_facets(on_two_ranks, name, choice, size):
    output = on_two_ranks[0][f"interior-facets-{choice}-{name}"][1]
    assert re.search(rf"ends .* (length|area) {size} +flux$", output, re.M), output


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_process_ends_with_status_2_and_one_line(folder, ranks):
    job = python(*CLI, "run", "truncated-4.1.toml", ranks=ranks, cwd=folder)
    assert job.returncode == 2
    assert job.stderr.count("It is truncated") == 1
    assert "Traceback" not in job.stderr


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    for path in (tmp_path / "absent.toml", tmp_path):
        verify(re.escape(f"Cannot read {path}"), *check(path))
