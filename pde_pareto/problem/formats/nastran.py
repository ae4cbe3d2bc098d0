"""Nastran bulk data, in small, large and free fields. Properties are regions, and shells faces.

meshio needs a BEGIN BULK that gmsh does not write, ignores coordinate systems, takes a shell's
angle for a node, and can loop without end on a truncated file.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.model import Array
from pde_pareto.problem.formats.reading import Includes
from pde_pareto.problem.mesh.draft import UNGROUPED, Block, Draft, Labels, NodeSet
from pde_pareto.problem.mesh.shapes import SHAPES

Cards = dict[str, list[list[str]]]

# The shape, and the most nodes.
_ELEMENTS = {
    **dict.fromkeys(("CROD", "CBAR", "CBEAM", "CTUBE"), ("interval", 2)),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CTRAX3", "CPLSTN3", "CPLSTS3"), ("triangle", 3)),
    **dict.fromkeys(("CTRIA6", "CTRAX6", "CPLSTN6", "CPLSTS6"), ("triangle", 6)),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CQUADX4"), ("quadrilateral", 4)),
    **dict.fromkeys(("CPLSTN4", "CPLSTS4"), ("quadrilateral", 4)),
    **dict.fromkeys(("CQUAD8", "CQUADX8", "CPLSTN8", "CPLSTS8"), ("quadrilateral", 8)),
    **dict.fromkeys(("CQUAD", "CQUAD9"), ("quadrilateral", 9)),
    **dict.fromkeys(("CPYRAM", "CPYRA"), ("pyramid", 13)),
    "CTETRA": ("tetrahedron", 10),
    "CPENTA": ("prism", 15),
    "CHEXA": ("hexahedron", 20),
}
# The format has no names, so Femap, HyperMesh, ANSA and Patran put them into comments.
_NAMES = (
    r"^\$ *Femap.{0,40}? Property (?P<id>\d+) *: *(?P<name>.+)",
    r'^\$HMNAME PROP +(?P<id>\d+) *"(?P<name>[^"\n]+)"',
    r"^\$ANSA_NAME_COMMENT;(?P<id>\d+);P\w+;(?P<name>[^;\n]+)",
    r"^\$ Elements and Element Properties for region : *(?P<name>.+)\nP[A-Z]+\*?[ ,]+(?P<id>\d+)",
)
_FACES = {
    "tetrahedron": "012 013 023 123",
    "prism": "012 345 0143 1254 2035",
    "hexahedron": "0123 4567 0154 1265 2376 3047",
}


def read_nastran(path: Path) -> Draft:
    text = "".join(_expanded(path.name, Includes(path), ()))
    cards = _cards(text)
    nodes = Labels([card[0] for card in cards["GRID"]], "node")
    draft = Draft(_points(cards))
    labels, blocks = [], []
    for own, block in _blocks(cards, nodes):
        labels.append(own)
        blocks.append(block)
    draft.blocks += blocks
    matches = (m for pattern in _NAMES for m in re.finditer(pattern, text, re.M | re.I))
    names = {int(match["id"]): match["name"].strip() for match in matches}
    for block in blocks:
        named = names.keys() & set(block.groups.tolist())
        draft.names |= {(block.dimension, number): names[number] for number in named}
    if blocks:
        _add_sets(draft, cards, nodes, Labels(np.concatenate(labels), "element"), blocks)
    return draft


def _expanded(name: str, includes: Includes, within: tuple[Path, ...]) -> Iterator[str]:
    path, text = includes.text(name, within)
    pieces = re.split(r"""(?im)^include +('[^']*'|"[^"]*"|\S+)""", re.sub(r"\r\n?", "\n", text))
    for index, piece in enumerate(pieces):
        if index % 2:
            yield from _expanded(re.sub(r"\s*\n\s*", "", piece), includes, (*within, path))
        else:
            yield piece


def _cards(text: str) -> Cards:
    """The fields of each card after its name, with those of its continuation lines."""
    begin = re.search(r"(?im)^ *BEGIN +BULK.*", text)
    cards: Cards = defaultdict(list)
    fields: list[str] = []
    for line in text[begin.end() if begin else 0 :].upper().split("\n"):
        if not (line := line.partition("$")[0].rstrip()):
            continue
        if line.lstrip().startswith("ENDDATA"):
            return cards
        if "," in line:
            head, *words = (word.strip() for word in line.split(","))
            count = 4 if "*" in head else 8
            words = [word for word in words if not re.fullmatch(r"[+*]|[+*][A-Z].*", word)]
            words = words[:count] if len(words) == count + 1 else words
            words += [""] * (-len(words) % count)
        else:
            line = line.expandtabs(8)
            head, width = line[:8].strip(), 16 if "*" in line[:8] else 8
            words = [line[start : start + width].strip() for start in range(8, 72, width)]
        if head and head[0] not in "+*":
            cards[head.rstrip("*_ ")].append(fields := words)
        else:
            fields += words
    raise ProblemError(
        "It is truncated, or no Nastran file: it has no ENDDATA. If it is whole, add that line."
    )


def _reals(fields: list[str], count: int) -> list[float]:
    """
    >>> _reals(["1.5-3", "-.2D+1", ""], 4)
    [0.0015, -2.0, 0.0, 0.0]
    """
    words = (word.replace("D", "E") or "0" for word in (fields + [""] * count)[:count])
    return [float(re.sub(r"(?<=[\d.])(?=[+-])", "E", word)) for word in words]


def _points(cards: Cards) -> Array:
    default = cards["GRDSET"][0][1] if cards["GRDSET"] else ""
    systems = np.array([card[1] or default or "0" for card in cards["GRID"]], np.int64)
    points = np.array([_reals(card[2:], 3) for card in cards["GRID"]]).reshape(-1, 3)
    defined = {int(card[0]): (kind, card) for kind in "RCS" for card in cards[f"CORD2{kind}"]}

    def basic(local: Array, system: int) -> Array:
        if system == 0:
            return local
        if system not in defined:
            raise ProblemError(
                f"Its nodes use the coordinate system {system}, which no CORD2R, CORD2C or CORD2S "
                "defines. Export it in the basic system."
            )
        kind, card = defined[system]
        a, b, c = basic(np.reshape(_reals(card[2:], 9), (3, 3)), int(card[1] or 0))
        y = np.cross(b - a, c - a)
        axes = np.array([np.cross(y, b - a), y, b - a])
        return a + _cartesian(local, kind) @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))

    for system in set(systems.tolist()):
        points[systems == system] = basic(points[systems == system], system)
    return points


def _cartesian(local: Array, kind: str) -> Array:
    r, (theta, phi) = local[:, 0], np.radians(local[:, 1:].T)
    if kind == "C":
        return np.column_stack([r * np.cos(theta), r * np.sin(theta), local[:, 2]])
    if kind == "S":
        across = r * np.sin(theta)
        return np.column_stack([across * np.cos(phi), across * np.sin(phi), r * np.cos(theta)])
    return local


def _blocks(cards: Cards, nodes: Labels) -> Iterator[tuple[Array, Block]]:
    """The elements' labels, and the elements by property."""
    for kind, (shape, most) in _ELEMENTS.items():
        by_count = defaultdict(list)
        for label, number, *fields in cards[kind]:
            own = [word for word in fields[:most] if word not in ("", "0")]
            by_count[len(own)].append([label, number or UNGROUPED, *own])
        for rows in by_count.values():
            table = np.array(rows, object).astype(np.int64)
            yield table[:, 0], Block(shape, nodes.rows(table[:, 2:]), table[:, 1])


def _add_sets(
    draft: Draft, cards: Cards, nodes: Labels, elements: Labels, blocks: list[Block]
) -> None:
    """Sets, and the places of supports and pressures, as "set_1", "spc_1" and "pload_1"."""
    starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    node_sets, loaded = defaultdict(list), defaultdict(list)
    for number, kind, *fields in cards["SET3"] + cards["SET"]:
        if kind == "GRID":
            node_sets[f"set_{number}"].append(_listed(fields, nodes))
        elif kind == "ELEM":
            rows = _listed(fields, elements)
            for block, start, stop in zip(blocks, starts, starts[1:], strict=False):
                own = rows[(start <= rows) & (rows < stop)] - start
                draft.add(block.shape, block.nodes[own], f"set_{number}")
    for card in cards["SPC1"]:
        node_sets[f"spc_{card[0]}"].append(_listed(card[2:], nodes))
    for card in cards["SPC"]:
        node_sets[f"spc_{card[0]}"].append(_listed(card[1:5:3], nodes))
    draft.node_sets += [NodeSet(name, np.concatenate(rows)) for name, rows in node_sets.items()]
    for number, label, _, _, _, _, first, other, *_ in (c + [""] * 4 for c in cards["PLOAD4"]):
        for row in _listed([label, first, other] if first == "THRU" else [label], elements):
            index = np.searchsorted(starts, row, side="right") - 1
            shape, own = blocks[index].shape, blocks[index].nodes[row - starts[index]]
            if SHAPES[shape].dimension == 2:
                face = own[: SHAPES[shape].vertices]
            elif shape in _FACES:
                face = _loaded_face(shape, own, nodes.rows([w for w in (first, other) if w]))
            else:
                raise ProblemError("It has a PLOAD4 on a pyramid or a line. Export it without.")
            loaded[number, len(face)].append(face)
    for (number, _), faces in loaded.items():
        if len(faces[0]) > 2 and any(block.dimension == 3 for block in blocks):
            draft.add_facets(np.array(faces), f"pload_{number}")


def _loaded_face(shape: str, nodes: Array, given: Array) -> Array:
    """A tetrahedron's is given by the vertex that it lacks, and others by a vertex or diagonal."""
    for face in (nodes[[*map(int, face)]] for face in _FACES[shape].split()):
        if shape == "tetrahedron":
            if given[-1] not in face:
                return face
        elif {*given} <= {*face} and len(face) == len(given) + 2:
            return face
    raise ValueError("a PLOAD4 names no face of its element")


def _listed(fields: list[str], labels: Labels) -> Array:
    """The rows of those that exist among numbers and ranges such as 5 THRU 9."""
    ranges = re.findall(r"(\d+)(?: +THRU +(\d+))?", " ".join(fields))
    found = [labels.between(int(first), int(last or first)) for first, last in ranges]
    return np.concatenate([np.empty(0, np.int64), *found])
