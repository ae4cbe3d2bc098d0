"""Kernels' plain forms give what the compiled ones give, and serve while those are compiled."""

import copy
import sys
import time

import numba
import numpy as np
import pytest
from bound_cases import flow
from numba.core.registry import CPUDispatcher
from toys import paper_example, wavy, with_limits

import pde_pareto as pp
from pde_pareto.runtime import compiling, interpreting
from pde_pareto.runtime.jit import Kernel
from pde_pareto.runtime.kernel_cache import cache_folder

KERNELS = """
import numpy as np
from pde_pareto.runtime.jit import compiled, subroutine

STEP = 1.0

@subroutine
def divided(a, b):
    return a / b if b >= 0 else (a * 1e200) ** 2

@compiled(interpretable=True)
def count(total, steps, divisor):
    for _ in range(steps):
        for i in range(len(total)):
            total[i] += STEP
    return divided(total[0], divisor)
"""


def arrays(item):
    if isinstance(item, tuple):
        return [array for part in item for array in arrays(part)]
    return [] if item is None else [np.asarray(item)]


def test_each_plain_form_gives_what_its_kernel_gives(monkeypatch):
    calls = {}

    def both(kernel, *arguments):
        name = kernel.py_func.__name__
        calls[name] = calls.get(name, 0) + 1
        if not (kernel.plain or kernel.interpretable) or calls[name] > 4:
            return CPUDispatcher.__call__(kernel, *arguments)
        copies = copy.deepcopy(arguments)
        with np.errstate(all="ignore"):
            plain = (kernel.plain or interpreting.Interpreted(kernel.py_func))(*copies)
        result = CPUDispatcher.__call__(kernel, *arguments)
        # Of the arguments, only these are results. The others may hold what is left of the work.
        outputs = {"run": slice(-2, None), "advance": slice(1), "_measure": slice(-2, None)}
        kept, compared = outputs.get(name, slice(0)), slice(1 if name == "_insert" else None)
        found, wanted = arrays((plain, copies[kept])), arrays((result, arguments[kept]))
        for a, b in zip(found[compared], wanted[compared], strict=True):
            assert a.dtype == b.dtype, name
            size = np.abs(b[np.isfinite(b) & (np.abs(b) < 1e100)]).max(initial=0) * 1.0
            close = np.isclose(a, b, 1e-6, 1e-9 * size, equal_nan=True)
            assert close.all() if b.dtype == float else np.array_equal(a, b), name
        seen.add(name)
        return result

    seen = set()
    monkeypatch.setattr(Kernel, "__call__", both)
    reduced = pp.reduce(flow(cells=3), epsilon=1.0)
    assert pp.cover(reduced, radius=0.4).component.size
    calls.clear()
    for model in (with_limits(paper_example(), [[1.0, 1.0]], [0.5]), wavy(0, 3, 2)):
        pp.cover(model, radius=(model.upper - model.lower) / 12)
        calls.clear()
    assert seen >= {"run", "sum_squares", "advance", "_measure", "descent_directions", "_insert"}


@pytest.fixture
def count(tmp_path, monkeypatch):
    """A kernel that no cache holds."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv(compiling.FOREGROUND, raising=False)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    (tmp_path / "counting.py").write_text(KERNELS)
    monkeypatch.syspath_prepend(tmp_path)
    cache_folder.cache_clear()
    yield __import__("counting").count
    del sys.modules["counting"]
    cache_folder.cache_clear()


def test_a_command_interprets_a_kernel_until_another_process_has_compiled_it(count, tmp_path):
    total = np.zeros(2)
    with compiling.command(announce=False, aside=True):
        assert count(total, 3, 2.0) == 1.5 and not count.overloads
        assert count(np.ones(1), 0, 0.0) == np.inf and not count.overloads
        assert list(compiling.booked()) == ["compiling"]
        for _ in range(3000):
            if any(tmp_path.rglob("*.nbc")):
                break
            time.sleep(0.1)
        assert count(total, 3, 2.0) == 3 and len(count.stats.cache_hits) == 1


@pytest.mark.parametrize(
    ("steps", "divisor"), [(3 * 10**7, 1.0), (3, -1.0)], ids=["slow", "raises"]
)
def test_a_call_that_python_cannot_finish_is_undone_and_compiled(
    count, monkeypatch, steps, divisor
):
    monkeypatch.setattr(interpreting, "PATIENCE", 0.2)
    monkeypatch.setattr(compiling, "order", lambda *_: True)
    total = np.zeros(1)
    with compiling.command(announce=False, aside=True):
        assert count(total, steps, divisor) == (steps if divisor > 0 else np.inf)
    assert total[0] == steps and len(count.stats.cache_misses) == 1


@pytest.mark.parametrize("variable", ["PMI_SIZE", compiling.FOREGROUND])
def test_ranks_and_those_who_ask_wait_for_the_compiler(count, monkeypatch, variable):
    monkeypatch.setenv(variable, "2")
    with compiling.command(announce=False, aside=True):
        assert count(np.zeros(1), 3, 2.0) == 1.5 and count.overloads


def test_the_cache_goes_by_a_kernel_s_text_and_constants_and_not_by_dates(count, tmp_path):
    def again(step=1.0):
        (tmp_path / "counting.py").touch()
        del sys.modules["counting"]
        module = __import__("counting")
        module.STEP = step  # as if it came from another file
        return module.count(np.zeros(1), 3, 1.0), len(module.count.stats.cache_hits)

    assert [again(), again(), again(2.0)] == [(3, 0), (3, 1), (6, 0)]
