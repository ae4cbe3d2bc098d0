"""From a problem file to a results folder, with a checkpoint on the way."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from pde_pareto.continuation.cover import cover
from pde_pareto.continuation.grid import Grid
from pde_pareto.errors import ProblemError
from pde_pareto.fem.full_model import FullModel
from pde_pareto.model import Model
from pde_pareto.problem.credibility.mesh_error import at_picked_design
from pde_pareto.problem.file import read
from pde_pareto.reduction.reduce import reduce
from pde_pareto.reduction.reduced_model import ReducedModel
from pde_pareto.results.folder import write_results
from pde_pareto.results.staging import SUMMARY
from pde_pareto.results.summary import read_summary
from pde_pareto.runtime.checkpoints import Checkpoints
from pde_pareto.runtime.compiling import clock
from pde_pareto.runtime.locks import holding
from pde_pareto.runtime.ranks import world

#: The options of the covering that the reduction must know as well.
_SHARED = ("radius", "log", "prove", "trade_off")


def run_file(
    path: Path, out: Path, overrides: dict[str, Any], *, reduced: bool, resume: bool, plots: bool
) -> None:
    """``overrides`` replace entries of the file's [covering] table. Collective."""
    ranks, seconds = world(), dict[str, float]()

    @contextmanager
    def phase(name: str) -> Iterator[None]:
        started = clock()
        yield
        seconds[name] = clock() - started

    with holding(out, ranks):
        with phase("assembly"):
            file = read(path)
            full = FullModel(file.problem, **file.solver)
        options = _given(file.covering | overrides)
        identity = _identity(file.fingerprint, full, options, reduced)
        checkpoints = Checkpoints(out / "pareto-checkpoint", ranks)
        with ranks.together():
            if resume and not checkpoints.names():
                _check_finished_run(out, file.fingerprint)
        checkpoints.begin(identity, resume=resume)

        model: Model = full
        with checkpoints.catching_signals():
            if reduced:
                with phase("reduction"):
                    settings = _given(file.reduction | {key: options.get(key) for key in _SHARED})
                    model = _reduced(full, settings, checkpoints)
                # The model's own may be larger than the file's, which it then has warned of.
                options.pop("epsilon", None)
            with phase("covering"), _holding_back("No design is feasible") as held:
                covering = cover(model, **options, gather=False, checkpoints=checkpoints)
        summary = write_results(
            out,
            covering,
            model=model,
            full=full,
            plots=plots,
            problem_file=path,
            fingerprint=file.fingerprint,
            seconds=seconds,
            mesh_error=partial(at_picked_design, path, file, full),
        )
        checkpoints.end()
    for warning in () if summary["infeasible"] else held:  # which tells it more exactly
        warnings.showwarning(*warning)
    summary.show()


@contextmanager
def _holding_back(beginning: str) -> Iterator[list[tuple[Any, ...]]]:
    """Collect the warnings that begin so, and show the others at once."""
    usual, held = warnings.showwarning, []

    def show(*warning: Any) -> None:
        held.append(warning) if str(warning[0]).startswith(beginning) else usual(*warning)

    warnings.showwarning = show  # type: ignore[assignment]
    try:
        yield held
    finally:
        warnings.showwarning = usual


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def _identity(
    fingerprint: str, full: FullModel, options: dict[str, Any], reduced: bool
) -> dict[str, Any]:
    """What a checkpoint's run must share with this one, under the names that a refusal uses.

    An option that is left out is None, as it is in a checkpoint from before the option existed.
    """
    grid = Grid.of(full, options.get("radius"), options.get("log"))
    return {
        "the problem file or its mesh": fingerprint,
        "--radius": grid.radius.tolist(),
        "--log": list(grid.log) or None,
        "--method": options.get("method"),
        "--prove": options.get("prove"),
        "--trade-off": options.get("trade_off"),
        "--starts": options.get("starts"),
        "--full": not reduced,
    }


def _reduced(full: FullModel, settings: dict[str, Any], checkpoints: Checkpoints) -> ReducedModel:
    """The stored reduced model, or a new one. Stored verdicts hold for that very model only."""
    ranks, path = checkpoints.ranks, checkpoints.folder / "reduced.h5"
    if ranks.max(path.exists()):
        with ranks.together():
            return ReducedModel.load(path)
    checkpoints.keep_only("greedy-")
    model = reduce(full, **settings, checkpoints=checkpoints)
    model.save(path)
    return model


def _check_finished_run(out: Path, fingerprint: str) -> None:
    if not (out / SUMMARY).exists():
        return
    if read_summary(out / SUMMARY).get("fingerprint") not in (None, fingerprint):
        raise ProblemError(
            f"Cannot resume: the problem file or its mesh has changed since the run in {out}. "
            "Leave out --resume to start afresh, or choose another folder."
        )
