"""Compiled kernels where ranks race, folders are read-only, and disks are full."""

import os
import resource
import shutil
import sys
from pathlib import Path

import numba
import pytest
from launching import python
from llvmlite import binding
from numba.core.registry import cpu_target

import pde_pareto as pp
from pde_pareto.runtime.jit import compiled
from pde_pareto.runtime.kernel_cache import cache_folder

KERNEL = """
import numpy as np
from pde_pareto.continuation.registry import owners
from pde_pareto.runtime.ranks import world

ranks = world()
assert set(owners(np.arange(99, dtype=np.int32)[:, None], 2)) == {0, 1}
hits = ranks.sum(len(owners.stats.cache_hits))
if ranks.rank == 0:
    print(owners.py_func.__code__.co_filename, hits)
"""


def test_ranks_share_a_new_cache_beside_a_read_only_install_and_home(tmp_path):
    install, scratch = tmp_path / "install", tmp_path / "scratch"
    ignore = shutil.ignore_patterns("__pycache__", "demos")
    shutil.copytree(Path(pp.__file__).parent, install / "pde_pareto", ignore=ignore)
    scratch.mkdir()
    files = set(install.rglob("*"))
    for path in files:
        path.chmod(0o555)
    # Root can write to any folder, but not below a device.
    env = {"HOME": f"{os.devnull}/home", "XDG_CACHE_HOME": None, "NUMBA_CACHE_DIR": None}
    env |= {"TMPDIR": str(scratch), "PYTHONDONTWRITEBYTECODE": "1"}
    racing = python("-c", KERNEL, ranks=2, cwd=install, env=env)
    later = python("-c", KERNEL, cwd=install, env=env)
    assert racing.returncode == later.returncode == 0, racing.stderr + later.stderr
    assert later.stdout.split() == [str(install / "pde_pareto/continuation/registry.py"), "1"]
    assert set(install.rglob("*")) == files and list(scratch.rglob("*.nbi"))


@pytest.fixture
def cache_hits(tmp_path, monkeypatch):
    """Call a kernel as a new process would, and tell whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    (tmp_path / "doubling.py").write_text("def double(x): return 2 * x")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "doubling", raising=False)
    from doubling import double

    cache_folder.cache_clear()

    def call():
        kernel = compiled()(double)
        assert kernel(21) == 42
        return len(kernel.stats.cache_hits)

    yield call
    cache_folder.cache_clear()


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_cut_cache_file_is_replaced(cache_hits, tmp_path, pattern):
    assert [cache_hits(), cache_hits()] == [0, 1]
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(path.read_bytes()[:40])
    assert [cache_hits(), cache_hits()] == [0, 1]


def test_a_full_disk_only_costs_the_cache(cache_hits):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, usual[1]))
    try:
        first = cache_hits()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert [first, cache_hits(), cache_hits()] == [0, 0, 1]


@pytest.mark.parametrize("difference", ["name", "vector width"])
def test_unlike_processors_share_no_kernels(cache_hits, monkeypatch, difference):
    assert cache_hits() == 0
    key = cpu_target.target_context.codegen().magic_tuple()
    features = binding.get_host_cpu_features()
    features["avx512f"] = not features.get("avx512f")
    with monkeypatch.context() as other_node:
        if difference == "name":
            other_node.setattr(binding, "get_host_cpu_name", lambda: "another")
        else:
            other_node.setattr(binding, "get_host_cpu_features", lambda: features)
        # Numba's own key stays the same, as it does under NUMBA_CPU_NAME=generic.
        other_node.setattr("numba.core.codegen.CPUCodegen.magic_tuple", lambda self: key)
        cache_folder.cache_clear()
        assert cache_hits() == 0
    cache_folder.cache_clear()
    assert cache_hits() == 1
