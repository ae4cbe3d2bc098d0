"""The syntax of Abaqus input files: keywords with options and lines of data, and element types."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.model import Array
from pde_pareto.problem.formats.reading import Includes

_SOLIDS = {"tetrahedron": (4, 10), "pyramid": (5, 13), "prism": (6, 15), "hexahedron": (8, 20, 27)}
# The names of element types, up to their number of nodes.
_FAMILIES: dict[str, Mapping[str, tuple[int, ...]]] = {
    r"(?:D?C|DCC|AC|EC|Q|F)3D|SC|CSS": _SOLIDS,
    r"CP[SE]G?|CG?AX|(?:DCC?|AC)(?:2D|AX)|(?:SF)?M3D|R3D|D?S|STRI": {
        "triangle": (3, 6),
        "quadrilateral": (4, 8, 9),
    },
    r"[TR][23]D|DCC?1D|RAX": {"interval": (2, 3)},
}
_ALIASES = {"STRI65": "S6", r"B[23][13].*": "T3D2", r"B[23]2.*": "T3D3"}
_WITHOUT_EXTENT = r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|DCOUP|GAP|DGAP|JOINT"


class Keyword(NamedTuple):
    name: str  # in capitals, without spaces
    options: dict[str, str]
    data: str

    def lines(self) -> list[list[str]]:
        rows = (line.strip().rstrip(",").split(",") for line in self.data.splitlines())
        return [[word.strip().replace('"', "") for word in row] for row in rows if row != [""]]

    def integers(self) -> Array:
        return np.array(self.data.replace(",", " ").split(), np.int64)

    def reals(self, width: int) -> Array:
        """A row for each line. What is left out is 0."""
        lines = self._replace(data=self.data.lower().replace("d", "e")).lines()
        rows = [[word or "0" for word in (row + [""] * width)[:width]] for row in lines]
        return np.array(rows, float).reshape(-1, width)


def keywords(path: Path) -> list[Keyword]:
    """Those of the file, and of the files that it includes."""
    includes, found = Includes(path), []
    text = "".join(_expanded(path.name, includes, ()))
    for piece in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        head, _, data = piece.partition("\n")
        while head.rstrip().endswith(",") and "=" in data[: data.find("\n")]:
            more, _, data = data.partition("\n")
            head += more
        name, *words = head.split(",")
        pairs = (word.partition("=") for word in words)
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        name = "".join(name.upper().split())
        if "INPUT" in options and name in ("NODE", "ELEMENT"):
            data = "".join(_expanded(options["INPUT"], includes, ())) + "\n"
        found.append(Keyword(name, options, data))
    return found


def _expanded(name: str, includes: Includes, within: tuple[Path, ...]) -> Iterator[str]:
    path, text = includes.text(name, within)
    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", re.sub(r"\r\n?", "\n", text))
    pieces = re.split(r"(?im)^[ \t]*\*include\s*,\s*input\s*=(.*)", text)
    for index, piece in enumerate(pieces):
        yield from _expanded(piece, includes, (*within, path)) if index % 2 else [piece]


def elements_of(keyword: Keyword) -> tuple[str, Array]:
    """The shape, and each element's label and nodes."""
    kind = keyword.options["TYPE"].upper()
    if re.match(_WITHOUT_EXTENT, kind):  # only their labels matter, for the sets that hold them
        labels = [line[0] for line in keyword.lines()]
        return "point", np.array(labels, np.int64).reshape(-1, 1)
    plain = next((name for alias, name in _ALIASES.items() if re.fullmatch(alias, kind)), kind)
    for family, shapes in _FAMILIES.items():
        found = re.match(rf"(?:{family})(\d+)", plain)
        for shape, counts in shapes.items():
            if found and int(found[1]) in counts:
                if len(numbers := keyword.integers()) % (1 + int(found[1])):
                    raise ValueError(f"an element of type {kind} lacks nodes")
                return shape, numbers.reshape(-1, 1 + int(found[1]))
    raise ProblemError(f"Its element type {kind} is not supported. Export it with solid elements.")
