import runpy
from pathlib import Path

import numpy as np
from launching import python

SCRIPT = Path(__file__).with_name("on_ranks.py")


def test_two_ranks_give_the_serial_answers(tmp_path):
    np.savez(tmp_path / "serial.npz", **runpy.run_path(SCRIPT)["results"]())
    paths = {"PYTHONPATH": f"{SCRIPT.parents[1]}:{SCRIPT.parents[2]}"}
    result = python(SCRIPT, tmp_path / "serial.npz", ranks=2, env=paths, timeout=150)
    assert result.returncode == 0, result.stdout + result.stderr
