"""Each quantity's error from the mesh, estimated by elements of the next higher degree.

The reduced model's bounds are against the finite element model. This is the other error: that of
the finite element model against the PDE. It is an estimate, and no bound. All is collective.
"""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.fem.full_model import FullModel
from pde_pareto.model import Array
from pde_pareto.problem.credibility.balance import balances
from pde_pareto.problem.credibility.corners import Corner, corner_near
from pde_pareto.problem.file import ProblemFile, read
from pde_pareto.runtime.storage import PathLike
from pde_pareto.sampling import spread_points

LIMIT = 0.05
#: Unknowns of the higher degree, by dimension, that take a few seconds, and about a minute.
CHEAP = {1: 200_000, 2: 40_000, 3: 15_000}
AFFORDABLE = {1: 2_000_000, 2: 600_000, 3: 150_000}
_NEGLIGIBLE = 0.01  # below this share of others of its kind, a value counts as zero
_LEVELS = ("mean", "max", "min", "point")


class Change(NamedTuple):
    value: float
    higher: float
    #: Their difference, as a share of the quantity's size.
    share: float


@dataclass
class Estimate:
    degree: int
    #: By the name of the design, and then of the objective or output.
    changes: dict[str, dict[str, Change]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    #: Why there is none.
    skipped: str | None = None
    too_large: bool = False

    def warn(self) -> None:
        for message in self.warnings:
            warnings.warn(message, stacklevel=2)


def estimate(
    path: PathLike,
    file: ProblemFile,
    model: FullModel,
    designs: Mapping[str, Array],
    most: Mapping[int, int] | None,
) -> Estimate:
    """At each named design, unless that takes more unknowns than ``most`` allows."""
    geometry = file.geometry
    result = Estimate(geometry.degree)
    unknowns = model.system.unknowns * (1 + 1 / geometry.degree) ** geometry.dimension
    higher = None
    if most is not None and unknowns > most[geometry.dimension]:
        result.skipped = (
            f"degree {geometry.degree + 1} has about {round(unknowns, -3):,.0f} unknowns"
        )
        result.too_large = True
    else:
        try:
            with warnings.catch_warnings(action="ignore"):  # the file's own have been given
                higher = _of_higher_degree(path, file)
                sizes = _Sizes(file, model)
                result.changes = {n: sizes.changes(higher, u) for n, u in designs.items()}
        except ProblemError as error:
            higher, result.skipped = (
                None,
                f"degree {geometry.degree + 1} fails: {error}".rstrip("."),
            )
    singular = dict(_singular_peaks(file, higher or model, designs, result))
    result.warnings = [*singular.values(), *_too_coarse(result, singular)]
    return result


def at_picked_design(
    path: PathLike, file: ProblemFile, model: FullModel, u: Array
) -> dict[str, Any]:
    """An entry for a run's summary, with a sentence on it as ``text``. It gives the warnings."""
    design = "the picked design"
    found = estimate(path, file, model, {design: u}, CHEAP)
    found.warn()
    shares = {name: change.share for name, change in found.changes.get(design, {}).items()}
    if found.skipped:
        advice = " `pde-pareto check` does it." * found.too_large
        text = f"The mesh's error was not estimated, as {found.skipped}.{advice}"
    elif shares:
        worst = max(shares, key=shares.__getitem__)
        text = (
            f"The mesh's error at {design} is about {percent(shares[worst])} in {worst}"
            f"{', and less in the others' * (len(shares) > 1)}, by degree {found.degree + 1}."
        )
    else:
        text = "No objective or output depends on the mesh."
    return {"shares": shares, "skipped": found.skipped, "warnings": found.warnings, "text": text}


def percent(share: float) -> str:
    """
    >>> percent(0.463), percent(0.0123), percent(1e-9)
    ('46%', '1.2%', '0.00%')
    """
    return f"{share:.{0 if share >= 0.1 else 1 if share >= 0.01 else 2}%}"


def _of_higher_degree(path: PathLike, file: ProblemFile) -> FullModel:
    other = read(path, file.geometry.ranks.comm, raised=1)
    if other.fingerprint != file.fingerprint:
        raise ProblemError("the problem file or its mesh has changed meanwhile")
    return FullModel(other.problem, **other.solver)


class _Sizes:
    """What a change is measured against: the value, unless its zero is arbitrary or near."""

    def __init__(self, file: ProblemFile, model: FullModel) -> None:
        self._file, self._model = file, model
        composition = model.composition
        exact = {*composition.parameters}
        exact |= {
            symbol
            for name, row in {**composition.objectives, **composition.outputs}.items()
            if file.kinds.get(name) in ("cost", "volume")
            for symbol in row.symbols
        }
        #: Those that depend on the state. An objective may just repeat the output of its name.
        self._names = [
            name
            for name, row in {**composition.objectives, **composition.outputs}.items()
            if row.symbols - exact
        ]

    def changes(self, higher: FullModel, u: Array) -> dict[str, Change]:
        values, better = self._values(self._model, u), self._values(higher, u)
        state = self._model.state(u).x.array
        ends = self._model.ranks.max([np.max(s * state, initial=-np.inf) for s in (-1, 1)])
        changes = {}
        for name in self._names:
            value, other = float(values[name]), float(better[name])
            size = self._size(name, value, other, u, ends) or abs(value)
            changes[name] = Change(value, other, abs(other - value) / size if size else 0.0)
        return changes

    def _size(self, name: str, value: float, higher: float, u: Array, ends: Array) -> float:
        """``ends`` are the state's largest value, and that of its negative."""
        size, kind = abs(higher), self._file.kinds[name]
        at = dict(zip(self._model.parameter_names, u, strict=True))
        scale = abs(float(self._file.scales[name].evaluate(at)))
        if kind in _LEVELS:
            span = scale * ends.sum()
            if self._file.form.axes == [None] and span < size:
                # A temperature in kelvins is no better known than the same in degrees Celsius.
                return min(size, max(span, np.ptp([*self._elsewhere[name], value])))
            return max(size, _NEGLIGIBLE * span)
        if abs(higher - value) <= LIMIT * size:
            return size
        if kind == "flow":
            tables = balances(self._file.form, self._model, u)
            largest = max(abs(table.amounts).max(initial=0.0) for table in tables)
            return max(size, _NEGLIGIBLE * scale * largest)
        others = self._elsewhere[name]
        if kind == "track":
            return max(size, 0.1 * float(np.median(abs(others))))
        if min(*others, value) < 0 < max(*others, value):  # a margin, say
            return max(size, np.ptp(others))
        return size

    @cached_property
    def _elsewhere(self) -> dict[str, Array]:
        """The values at a few other designs."""
        return self._values(self._model, spread_points(self._model.lower, self._model.upper, 5))

    @staticmethod
    def _values(model: FullModel, u: Array) -> dict[str, Array]:
        """The first rank's, so that all take the same branches."""
        rows = model.ranks.broadcast(np.concatenate([model.values(u), model.outputs(u)], axis=-1))
        return dict(zip(model.objective_names + model.output_names, rows.T, strict=True))


def _singular_peaks(
    file: ProblemFile, model: FullModel, designs: Mapping[str, Array], found: Estimate
) -> Iterator[tuple[str, str]]:
    """A warning for each peak of a stress that no mesh would get right."""
    for name in (name for name, kind in file.kinds.items() if kind == "stress"):
        for design, u in designs.items():
            change = found.changes.get(design, {}).get(name)
            if change and change.share <= LIMIT:  # on a coarse mesh, it may also fall at first
                continue
            corner = corner_near(file.form, model.ranks.broadcast(model.places(u)[name]))
            # The stress at a clamp may be finite, so there it must be seen to change.
            if corner is not None and (change or corner.reentrant):
                yield name, _corner_warning(name, corner, change, found.degree)
                break


def _corner_warning(name: str, corner: Corner, change: Change | None, degree: int) -> str:
    position = ", ".join(f"{x + 0.0:.6g}" for x in corner.position)
    where, remedy = "at the edge of a clamp", "Hold the part by a spring or by rollers"
    if corner.reentrant:
        where, remedy = "in a re-entrant corner", "Give the corner its real radius in the mesh"
    seen, verb = "", "grows" if corner.reentrant else "mostly grows"
    if change:
        seen = f" Degree {degree + 1} takes it from {change.value:.4g} to {change.higher:.4g}."
    return (
        f"The peak stress {name!r} sits {where}, at ({position}) of the mesh.{seen} "
        f"There, a stress {verb} without bound with refinement, so a "
        f"limit on it means nothing. {remedy}, or take the peak over a region that keeps away."
    )


def _too_coarse(found: Estimate, explained: Mapping[str, str]) -> Iterator[str]:
    """One warning, for the design at which it is worst."""
    shares = {
        design: {n: c.share for n, c in changes.items() if c.share > LIMIT and n not in explained}
        for design, changes in found.changes.items()
    }
    if not any(shares.values()):
        return
    design = max(shares, key=lambda design: max(shares[design].values(), default=0.0))
    worst = sorted(shares[design].items(), key=lambda item: -item[1])
    listed = ", ".join(f"{name} by {percent(share)}" for name, share in worst[:5])
    remedy = (
        "Refine the mesh" if found.degree > 1 else "Set degree = 2 in [mesh], or refine the mesh"
    )
    if not next(iter(shares.values())):  # the first design is the least distorted
        remedy += ", above all where that shape stretches it"
    yield (
        f"The mesh is too coarse: at {design}, degree {found.degree + 1} changes {listed}"
        f"{', and more' * (len(worst) > 5)}. The error bars of a run do not include this. {remedy}."
    )
