"""Check a design on the full model. The only part of the results that needs dolfinx."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pde_pareto.decision.design import Design
from pde_pareto.decision.evaluation import Evaluation
from pde_pareto.decision.limited import Limited
from pde_pareto.decision.limits import Limit
from pde_pareto.decision.printing import by_name, condition_names, printable, sections
from pde_pareto.errors import ProblemError
from pde_pareto.model import Array
from pde_pareto.results.record import STATE, Results
from pde_pareto.runtime.locks import holding

if TYPE_CHECKING:
    from pde_pareto.fem.full_model import FullModel


class Verification(NamedTuple):
    design: Design
    values: Array  # (k,), of the full model
    outputs: Array
    #: The constraints and limits that the full model breaks.
    broken: list[str]
    state: Path

    def within_error_bars(self) -> bool | None:
        design = self.design
        if design.errors is None:
            return None
        compared = [(self.values, design.values, design.errors)]
        if design.output_errors is not None:
            compared.append((self.outputs, design.outputs, design.output_errors))
        return all((abs(a - b) <= bar + 1e-9 * abs(a)).all() for a, b, bar in compared)

    def as_dict(self) -> dict[str, Any]:
        return {
            "objectives": by_name(self.design.objective_names, self.values),
            "outputs": by_name(self.design.output_names, self.outputs),
            "within_error_bars": self.within_error_bars(),
            "feasible": not self.broken,
            "broken_limits": self.broken,
            "state": str(self.state),
        }

    def __str__(self) -> str:
        design = self.design
        found, picked = (
            np.append(self.values, self.outputs),
            np.append(design.values, design.outputs),
        )
        texts = [
            f"{a:<13.7g}  (differs by {a - b:.2g})" for a, b in zip(found, picked, strict=True)
        ]
        lines = sections(("On the full model", design.objective_names + design.output_names, texts))
        if any(bars is not None and bars.any() for bars in (design.errors, design.output_errors)):
            within = self.within_error_bars()
            lines.append(
                "All are within the error bars." if within else "Not all are within the error bars."
            )
        lines += [f"There, it breaks {printable(name)}." for name in self.broken]
        if design.conditions and not self.broken:
            lines.append("There, it meets all constraints and limits.")
        return "\n".join([*lines, f"The state is in {self.state}, for ParaView."])


def verify(
    design: Design, results: Results, limits: Sequence[Limit], given: Path | None
) -> Verification:
    """Solve the problem of ``results`` at a design, and export the state. Collective."""
    full, point = full_model_of(results, given, "--verify"), design.parameters
    there = Evaluation.of(Limited(full, limits), point)
    states = zip(condition_names(there.model), there.states, strict=True)
    # An equality that was met on the reduced model is met on the full one within its error bar.
    allowed = {a.name: a.error for a in design.conditions if a.is_equality and a.state == "met"}
    broken = [
        name
        for (name, state), value in zip(states, there.constraints, strict=True)
        if state != "met" and value > (allowed.get(name) or 0)
    ]
    with holding(results.folder, full.ranks):
        full.export(point, results.folder / STATE)
    broken = [*dict.fromkeys(broken)]
    return Verification(
        design, there.objectives, full.outputs(point), broken, results.folder / STATE
    )


def full_model_of(results: Results, given: Path | None, purpose: str) -> "FullModel":
    """The full model that the results came from, by its problem file. Collective."""
    return full_model(given or _problem_file(results, purpose), purpose, results)


def full_model(path: Path, purpose: str, results: Results | None = None) -> "FullModel":
    """The full model of a problem file, which must be that of ``results``. Collective."""
    try:
        from pde_pareto.fem.full_model import FullModel
        from pde_pareto.problem.file import read
    except (ImportError, ProblemError) as error:
        raise ProblemError(
            f"{purpose} solves the full model, which needs dolfinx. Run it where dolfinx is "
            f"installed.\n{error}"
        ) from error
    source = read(path)
    if results is not None and source.fingerprint != results.summary["fingerprint"]:
        raise ProblemError(
            f"{path} or its mesh is not what these results were computed from. Run the problem "
            "again, or give the original: to pick, with --problem."
        )
    return FullModel(source.problem, **source.solver)


def _problem_file(results: Results, purpose: str) -> Path:
    summary = results.summary
    if summary["problem_file"] is None or summary["fingerprint"] is None:
        raise ProblemError(
            f"{purpose} takes the full model, but the results in {results.folder} do not come "
            "from a problem file. In Python, call full.values(parameters)."
        )
    places = [Path(summary["problem_file"])]
    if summary["problem_file_relative"] is not None:
        places.append(results.folder / summary["problem_file_relative"])
    for place in places:
        if place.is_file():
            return place
    raise ProblemError(
        f"The problem file {places[0]} is gone. Give its new place: to pick, with --problem."
    )
