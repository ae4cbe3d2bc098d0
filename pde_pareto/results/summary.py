"""summary.json, and the few lines that tell a user what a run found."""

import json
import math
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pde_pareto import __version__
from pde_pareto.continuation.covering import Covering
from pde_pareto.decision import curvature, dominance
from pde_pareto.decision.bars import is_exact
from pde_pareto.decision.front import shown_knee
from pde_pareto.decision.labels import Labels
from pde_pareto.errors import ProblemError
from pde_pareto.model import Model
from pde_pareto.results import findings
from pde_pareto.results.digest import digest
from pde_pareto.results.text import for_terminal, printable
from pde_pareto.runtime.storage import PathLike

FORMAT = "pde-pareto summary"
FORMAT_VERSION = 2
Summary = dict[str, Any]
#: What ``pick`` and ``plot`` rely on.
_READ_BACK: dict[str, Any] = {
    "files": list,
    "exact_values": bool,
    "problem_file": str | None,
    "problem_file_relative": str | None,
    "fingerprint": str | None,
}


class Written(dict[str, Any]):
    """The content of summary.json, as ``write_results`` returns it. Its ``str`` is a short text."""

    def __init__(self, summary: Summary, folder: Path, *, speaks: bool) -> None:
        super().__init__(summary)
        self._folder, self._speaks = folder, speaks

    def __str__(self) -> str:
        place = printable(str(self._folder))
        return for_terminal(f"{digest(self)}\n{'Results':<10}{place} (start with report.html)")

    def show(self) -> None:
        """Print the text, once for all ranks."""
        if self._speaks:
            print(self, flush=True)


def summarise(covering: Covering, model: Model | None, labels: Labels) -> Summary:
    """All that is counted over the boxes. Collective over the ranks that share them."""
    grid, ranks = covering.grid, covering.sharing
    best, worst = findings.extent(covering.values[covering.nondominated], ranks)
    standings = ranks.sum(np.bincount(labels.standing, minlength=3))
    kinds = None if labels.kind is None else ranks.sum(np.bincount(labels.kind, minlength=3))
    guarantees = [covering.guarantees] if model is None else [model.guarantees, covering.guarantees]
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "method": covering.method,
        "constrained": covering.constrained,
        "complete": covering.complete,
        "proved_share": covering.proved_share,
        "proof": covering.proof,
        "trade_off": covering.trade_off if math.isfinite(covering.trade_off) else None,
        "parameters": [
            {
                "name": name,
                "lower": grid.lower[j],
                "upper": grid.upper[j],
                "radius": grid.radius[j],
                "log": j in grid.log,
            }
            for j, name in enumerate(covering.parameter_names)
        ],
        "objectives": [
            {
                "name": name,
                "epsilon": covering.epsilon[i],
                "best": best[i],
                "worst": worst[i],
            }
            for i, name in enumerate(covering.objective_names)
        ],
        "outputs": findings.outputs(covering, labels),
        "constraints": findings.constraints(covering, model, labels),
        "units": covering.units,
        "traded": covering.objective_names,
        "infeasible": None,
        "boxes": covering.count(),
        "undecided": covering.count(~covering.converged),
        "components": ranks.max(covering.component.max(initial=-1)) + 1,
        "box_tests": covering.statistics.get("tests"),
        "nondominated": standings[dominance.NONDOMINATED],
        "dominated_for_certain": standings[dominance.CERTAINLY_DOMINATED],
        "local_minima": None if kinds is None else kinds[curvature.MINIMUM],
        "saddles": None if kinds is None else kinds[curvature.SADDLE],
        "knee": None,
        "part": [],
        "mesh_error": None,
        "exact_values": is_exact(model),
        "basis_size": getattr(model, "size", None),
        "greedy": getattr(model, "greedy", None),
        "statistics": covering.statistics,
        "proved": list(dict.fromkeys(line for part in guarantees for line in part.proved)),
        "sampled": list(dict.fromkeys(line for part in guarantees for line in part.sampled)),
        "problem_file": None,
        "problem_file_relative": None,
        "fingerprint": None,
        "seconds": {},
        "advice": [],
        "notes": [],
        "files": [],
    }


def knee_entry(covering: Covering, knee: int | None) -> Summary | None:
    if (box := shown_knee(covering, knee)) is None:
        return None
    return {
        "parameters": dict(zip(covering.parameter_names, covering.points[box], strict=True)),
        "objectives": dict(zip(covering.objective_names, covering.values[box], strict=True)),
        "outputs": dict(zip(covering.output_names, covering.outputs[box], strict=True)),
        "constraints": dict(zip(covering.constraint_names, covering.constraints[box], strict=True)),
    }


def stored_knee(summary: Summary, covering: Covering) -> int | None:
    """The box whose point a summary calls the knee, if there is one."""
    try:
        point = [summary["knee"]["parameters"][name] for name in covering.parameter_names]
        return int(np.flatnonzero((covering.points == point).all(axis=1))[0])
    except (LookupError, TypeError, ValueError):
        return None


def locate_problem(problem_file: PathLike, folder: Path) -> Summary:
    """Where the problem file is, also for the case that it moves together with the folder."""
    absolute, relative = Path(problem_file).absolute(), None
    with suppress(ValueError):  # on another drive
        relative = Path(os.path.relpath(absolute, folder.resolve())).as_posix()
    return {"problem_file": absolute, "problem_file_relative": relative}


def plain(item: Any) -> Any:
    """Data for strict JSON: no NumPy types, and None for NaN and infinity."""
    if isinstance(item, np.ndarray | np.generic):
        item = item.tolist()
    if isinstance(item, Mapping):
        return {str(name): plain(part) for name, part in item.items()}
    if isinstance(item, list | tuple):
        return [plain(part) for part in item]
    if isinstance(item, os.PathLike):
        return os.fspath(item)
    return None if isinstance(item, float) and not math.isfinite(item) else item


def write_summary(path: Path, summary: Summary) -> None:
    path.write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="ascii")


def read_summary(path: Path) -> Summary:
    try:
        summary = json.loads(path.read_bytes())
        if summary["format"] != FORMAT:
            raise ValueError("it has another format")
        newer = summary["format_version"] > FORMAT_VERSION
        for key, kind in {} if newer else _READ_BACK.items():
            if not isinstance(summary[key], kind):
                raise TypeError(f"{key} has the wrong type")
    except (OSError, LookupError, TypeError, ValueError, RecursionError) as error:
        raise ProblemError(
            f"{path} is damaged or not a summary of pde-pareto ({error}). "
            "Restore it, or run the problem again."
        ) from error
    if newer:
        raise ProblemError(
            f"{path} has format version {summary['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade pde-pareto."
        )
    return summary
