"""Check a design on the full model. The only part of the results that needs dolfinx."""

from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

from pde_pareto.decision.design import Design, by_name
from pde_pareto.decision.limits import Limit, excesses
from pde_pareto.errors import ProblemError
from pde_pareto.model import Array
from pde_pareto.results.record import Results
from pde_pareto.results.text import printable

STATE = "pick.vtu"


class Verification(NamedTuple):
    design: Design
    values: Array  # (k,), of the full model
    #: The limits that these values break.
    broken: list[str]
    state: Path

    def within_error_bars(self) -> bool | None:
        if self.design.errors is None:
            return None
        rounding = 1e-9 * abs(self.values)
        return bool((abs(self.values - self.design.values) <= self.design.errors + rounding).all())

    def as_dict(self) -> dict[str, Any]:
        return {
            "objectives": by_name(self.design.objective_names, self.values),
            "within_error_bars": self.within_error_bars(),
            "broken_limits": self.broken,
            "state": str(self.state),
        }

    def __str__(self) -> str:
        names = [printable(name) for name in self.design.objective_names]
        width = max(map(len, names))
        lines = ["On the full model"] + [
            f"  {name:<{width}}  {value:<13.7g}  (differs by {value - picked:.2g})"
            for name, value, picked in zip(names, self.values, self.design.values, strict=True)
        ]
        if self.design.errors is not None and self.design.errors.any():
            within = self.within_error_bars()
            lines.append(
                "All are within the error bars." if within else "Not all are within the error bars."
            )
        lines += [f"There, it breaks the limit {printable(limit)}." for limit in self.broken]
        return "\n".join([*lines, f"The state is in {self.state}, for ParaView."])


def verify(
    design: Design, results: Results, limits: list[Limit], given: Path | None
) -> Verification:
    """Solve the problem of ``results`` at a design, and export the state. Collective."""
    path = given or _problem_file(results)
    try:
        from pde_pareto.fem.full_model import FullModel
        from pde_pareto.problem.file import read
    except (ImportError, ProblemError) as error:
        raise ProblemError(
            "--verify solves the full model, which needs dolfinx. Leave it out, or run this "
            f"where dolfinx is installed.\n{error}"
        ) from error
    source = read(path)
    if source.fingerprint != results.summary["fingerprint"]:
        raise ProblemError(
            f"{path} or its mesh is not what these results were computed from. Run the problem "
            "again, or give the original with --problem."
        )
    full = FullModel(source.problem, **source.solver)
    values = full.values(design.parameters)
    full.export(design.parameters, results.folder / STATE)
    broken = [*compress(map(str, limits), excesses(values, design.parameters, limits) > 0)]
    return Verification(design, values, broken, results.folder / STATE)


def _problem_file(results: Results) -> Path:
    summary = results.summary
    if summary["problem_file"] is None or summary["fingerprint"] is None:
        raise ProblemError(
            f"The results in {results.folder} do not come from a problem file, so --verify cannot "
            "build the full model. In Python, call full.values(design.parameters)."
        )
    places = [Path(summary["problem_file"])]
    if summary["problem_file_relative"] is not None:
        places.append(results.folder / summary["problem_file_relative"])
    for place in places:
        if place.is_file():
            return place
    raise ProblemError(f"The problem file {places[0]} is gone. Give its new place with --problem.")
