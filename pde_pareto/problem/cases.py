"""The [cases] table: each load case is the file with some of its loads replaced."""

import warnings
from typing import Any, NamedTuple

from pde_pareto.problem.geometry import Geometry
from pde_pareto.problem.table import Entry

#: The name of the file's own loads, where there are other cases.
DEFAULT = "default"
MAX_CASES = 10


class Family(NamedTuple):
    """The keys of a PDE family's table and of its faces."""

    name: str
    keys: tuple[str, ...]
    conditions: tuple[str, ...]
    #: Those of both that a case may give. Each replaces all of its group.
    loads: tuple[tuple[str, ...], ...]
    #: Those of a face that put a flux or a force on it.
    applied: tuple[str, ...]

    def replaced_by(self, key: str) -> tuple[str, ...]:
        return next((group for group in self.loads if key in group), ())


class Tables(NamedTuple):
    """The family's table and the [boundary] table of one case."""

    physics: Entry
    boundary: Entry


def read_cases(
    cases: Entry, own: Tables, family: Family, geometry: Geometry, *, with_own: bool
) -> dict[str, Tables]:
    """The tables of each case, by name. Collective."""
    named = cases.named()
    if len(named) > MAX_CASES - with_own:
        raise cases.error(f"There are more load cases than the limit of {MAX_CASES}.")
    tables = {DEFAULT: own} if with_own or not named else {}
    for name, case in named.items():
        if name in (family.name, "boundary"):
            raise case.error(f"Give the case a name first, as in [cases.landing.{name}].")
        given = case.table(family.name, "boundary")
        physics = _overlaid(own.physics, given[family.name], family.keys, family)
        boundary = _boundary(own.boundary, given["boundary"], family, geometry)
        tables[name] = Tables(Entry(physics, own.physics.key), Entry(boundary, "boundary"))
    return tables


def _boundary(own: Entry, given: Entry, family: Family, geometry: Geometry) -> dict[str, Any]:
    def by_face(boundary: Entry) -> dict[Any, tuple[str, Entry]]:
        faces = {}
        for name, table in boundary.named().items():
            if (face := geometry.find(Entry(name, table.key), "face")) in faces:
                raise table.error(f"The {face} has a table already. Join the two.")
            faces[face] = name, table
        return faces

    def is_loaded(table: Entry) -> bool:
        entries = table.table(*family.conditions)
        loads = (entry for key, entry in entries.items() if entry and key in family.applied)
        return any(item.content != 0 for load in loads for item in load.one_or_more())

    before, after = by_face(own), by_face(given)
    tables = dict(before.values())
    for face, (name, table) in after.items():
        name, old = before.get(face, (name, Entry(None, table.key)))
        tables[name] = Entry(_overlaid(old, table, family.conditions, family), table.key)
    kept = [table for face, (_, table) in before.items() if face not in after and is_loaded(table)]
    added = [
        table
        for face, (_, table) in after.items()
        if is_loaded(table) and not (face in before and is_loaded(before[face][1]))
    ]
    if kept and added:
        warnings.warn(
            f"{added[0].key}: This load acts together with that of {kept[0].key}, since a case "
            "keeps what it does not replace. Say what is meant: give that face its load in the "
            "case too, or set it to 0 there.",
            stacklevel=1,
        )
    return tables


def _overlaid(own: Entry, given: Entry, keys: tuple[str, ...], family: Family) -> dict[str, Entry]:
    """A table's entries after a case's."""
    old = {key: entry for key, entry in own.table(*keys).items() if entry}
    new = {key: entry for key, entry in given.table(*keys).items() if entry}
    for key, entry in new.items():
        if not family.replaced_by(key):
            loads = ", ".join(k for k in keys if family.replaced_by(k))
            raise entry.error(
                f"A load case cannot change this, since all cases share one structure. It takes "
                f"{loads}. For another structure, write another file."
            )
    gone = {other for key in new for other in family.replaced_by(key)}
    return {key: entry for key, entry in old.items() if key not in gone} | new
