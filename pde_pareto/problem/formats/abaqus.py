"""Abaqus and CalculiX input files: parts and instances, sets and surfaces.

meshio knows no parts, surfaces or elements for heat transfer, and keeps the last *NODE only.
"""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.model import Array
from pde_pareto.problem.formats.keywords import Keyword, elements_of, keywords
from pde_pareto.problem.formats.reading import memory, too_large
from pde_pareto.problem.mesh.draft import Draft, Labels, NodeSet
from pde_pareto.problem.mesh.shapes import SHAPES, signatures

# The vertices of the sides S1, S2 and so on.
_SIDES = {
    "interval": "0 1",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "012 031 132 230",
    "pyramid": "0123 041 142 243 340",
    "prism": "012 345 0143 1254 2035",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
}
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")
_NO_ROWS: Array = np.empty(0, np.int64)


def read_abaqus(path: Path) -> Draft:
    listed = keywords(path)
    model = _Model()
    for name, (own, placement) in _instances(listed).items():
        model.add(name, own, placement)
    if listed and listed[-1].name in ("NODE", "ELEMENT", "NSET", "ELSET", "SURFACE"):
        model.check_end(listed[-1])
    return model.draft()


def _instances(listed: list[Keyword]) -> dict[str, tuple[list[Keyword], Array]]:
    """The keywords and placement of each instance, and last those of the assembly, named ""."""
    parts: dict[str, list[Keyword]] = {}
    instances: dict[str, tuple[list[Keyword], Array]] = {}
    outside: list[Keyword] = []
    own, depth = outside, 0
    for keyword in listed:
        if keyword.name in _GENERATORS and keyword.data.strip():
            raise ProblemError(
                f"It makes nodes or elements with *{keyword.name}. Export it with each written out."
            )
        depth += keyword.name in ("PART", "INSTANCE", "ASSEMBLY")
        depth -= keyword.name in ("ENDPART", "ENDINSTANCE", "ENDASSEMBLY")
        if keyword.name == "PART":
            own = parts[keyword.options["NAME"].casefold()] = []
        elif keyword.name == "INSTANCE":
            own = list(parts[keyword.options["PART"].casefold()])
            instances[keyword.options["NAME"]] = own, keyword.reals(7)
        elif keyword.name in ("ENDPART", "ENDINSTANCE"):
            own = outside
        else:
            own.append(keyword)
    if depth:
        raise ValueError("a part or the assembly has no end")
    unplaced = np.empty((0, 7))
    instances = instances or {name: (own, unplaced) for name, own in parts.items()}
    if 20 * sum(len(keyword.data) for own, _ in instances.values() for keyword in own) > memory():
        raise too_large()
    return instances | {"": (outside, unplaced)}


@dataclass
class _Members:
    """The nodes or the elements of all instances. Sets hold rows among all of them."""

    what: str
    count: int = 0
    labels: dict[str, tuple[int, Labels]] = field(default_factory=dict)
    sets: dict[tuple[str, str], Array] = field(default_factory=dict)

    def extend(self, scope: str, labels: list[Array]) -> None:
        self.labels[scope] = self.count, Labels(np.concatenate([_NO_ROWS, *labels]), self.what)
        self.count += sum(map(len, labels))

    def rows(self, scope: str, labels: Array | list[str]) -> Array:
        start, own = self.labels[scope]
        return start + own.rows(labels)

    def named(self, scope: str, word: str) -> Array:
        """A label or a set, which may follow its instance's name and a dot."""
        instance, _, rest = (word := word.casefold()).partition(".")
        if rest and instance in self.labels and (scope, word) not in self.sets:
            scope, word = instance, rest
        return self.rows(scope, [word]) if word.isdigit() else self.sets[scope, word]

    def listed(self, scope: str, keyword: Keyword) -> Array:
        scope = keyword.options.get("INSTANCE", scope).casefold()
        if re.fullmatch(r"[\d\s,.]*", keyword.data):  # on NumPy 1, meshio writes 7 as 7.0
            keyword = keyword._replace(data=re.sub(r"\.0\b", "", keyword.data))
        if "GENERATE" in keyword.options:
            start, own = self.labels[scope]
            found = [start + own.between(*map(int, line)) for line in keyword.lines()]
        elif re.search(r"[^\d\s,]", keyword.data):
            found = [self.named(scope, word) for line in keyword.lines() for word in line if word]
        else:
            found = [self.rows(scope, keyword.integers())]
        return np.concatenate([_NO_ROWS, *found])

    def join(self, scope: str, name: str, rows: Array) -> None:
        key = scope, name.casefold()
        rows = np.sort(np.concatenate([self.sets.get(key, _NO_ROWS), rows]))
        self.sets[key] = rows[np.diff(rows, prepend=-1) > 0]


class _Model:
    def __init__(self) -> None:
        self.nodes, self.elements = _Members("node"), _Members("element")
        self.points: list[Array] = []
        self.blocks: list[tuple[str, Array]] = []
        #: Pairs of elements and the name of their side.
        self.surfaces: dict[tuple[str, str], list[tuple[Array, str]]] = {}
        #: How the file spells the instances, and the sets and surfaces that are not internal.
        self.instances: dict[str, str] = {}
        self.shown: dict[tuple[str, str], str] = {}
        self.materials: list[tuple[str, Array]] = []

    def add(self, instance: str, own: list[Keyword], placement: Array) -> None:
        self.instances[scope := instance.casefold()] = instance
        nodes = [(keyword, _nodes(keyword)) for keyword in own if keyword.name == "NODE"]
        self.nodes.extend(scope, [table[:, 0].astype(np.int64) for _, table in nodes])
        self.points += [_placed(table[:, 1:], placement) for _, table in nodes]
        blocks = [(keyword, *elements_of(keyword)) for keyword in own if keyword.name == "ELEMENT"]
        self.elements.extend(scope, [table[:, 0] for _, _, table in blocks])
        for keyword, table in nodes:
            self._set(self.nodes, scope, keyword, "NSET", self.nodes.rows(scope, table[:, 0]))
        for keyword, shape, table in blocks:
            self.blocks.append((shape, self.nodes.rows(scope, table[:, 1:])))
            self._set(
                self.elements, scope, keyword, "ELSET", self.elements.rows(scope, table[:, 0])
            )
        for keyword in own:
            if keyword.name == "NSET" and "ELSET" in keyword.options:
                rows = self._nodes_of(self.elements.named(scope, keyword.options["ELSET"]))
                self._set(self.nodes, scope, keyword, "NSET", rows)
            elif keyword.name in ("NSET", "ELSET"):
                members = self.nodes if keyword.name == "NSET" else self.elements
                self._set(members, scope, keyword, keyword.name, members.listed(scope, keyword))
        for keyword in own:
            if keyword.name == "SURFACE":
                self._surface(scope, keyword)
            elif keyword.name.endswith("SECTION") and {"ELSET", "MATERIAL"} <= {*keyword.options}:
                rows = self.elements.named(scope, keyword.options["ELSET"])
                self.materials.append((keyword.options["MATERIAL"], rows))

    def check_end(self, last: Keyword) -> None:
        """The format has no mark for its end, so a cut shows only by what it leaves."""
        used = np.count_nonzero(np.bincount(self._nodes_of(np.arange(self.elements.count))))
        unfinished = not last.data.rstrip(" \t").endswith("\n")
        if not last.data.strip() or (
            last.name == "ELEMENT" and used < self.nodes.count and unfinished
        ):
            raise ValueError(f"it ends within *{last.name}")
        if unfinished or (last.name == "ELEMENT" and used < 0.9 * self.nodes.count):
            warnings.warn(
                f"The mesh file may be truncated: it ends within *{last.name}, "
                + ("without a line end." if unfinished else "and many nodes are in no element."),
                stacklevel=1,
            )

    def draft(self) -> Draft:
        draft = Draft(np.vstack([np.empty((0, 3)), *self.points]))
        self.blocks = [(shape, _ends_first(draft.points, shape, n)) for shape, n in self.blocks]
        regions = {key: rows for key, rows in self.elements.sets.items() if key in self.shown}
        for key, rows in self.nodes.sets.items():
            if key in self.shown:
                draft.node_sets.append(NodeSet(self._name(key), rows))
                if key in regions and self._lie_along(regions[key], rows):
                    del regions[key]
        groups = [("", np.arange(self.elements.count))]
        groups += [(self._name(key), rows) for key, rows in regions.items()]
        taken = {name for _, name in self.shown}
        groups += [(name, rows) for name, rows in self.materials if name.casefold() not in taken]
        if len(self.instances) > 2:
            for scope, name in self.instances.items():
                start, labels = self.elements.labels[scope]
                groups.append((name, start + labels.between(0, 2**62)))
        for name, rows in groups:
            for shape, nodes in self._blocks_of(rows):
                draft.add(shape, nodes, name)
        for key in filter(self.shown.__contains__, self.surfaces):
            for rows, side in self.surfaces[key]:
                for vertices in self._sides(rows, side):
                    draft.add_facets(vertices, self._name(key))
        return draft

    def _set(self, members: _Members, scope: str, keyword: Keyword, key: str, rows: Array) -> None:
        if name := keyword.options.get(key):
            members.join(scope, name, rows)
            if "INTERNAL" not in keyword.options:
                self.shown.setdefault((scope, name.casefold()), name)

    def _surface(self, scope: str, keyword: Keyword) -> None:
        name, kind = keyword.options["NAME"], keyword.options.get("TYPE", "ELEMENT").upper()
        if kind == "NODE":
            listed = [self.nodes.named(scope, line[0]) for line in keyword.lines()]
            self._set(self.nodes, scope, keyword, "NAME", np.concatenate([_NO_ROWS, *listed]))
        elif kind == "ELEMENT" and not {"COMBINE", "CROP"} & {*keyword.options}:
            sides: dict[str, list[Array]] = {}
            for word, side, *_ in ([*line, ""] for line in keyword.lines()):
                rows = self.elements.named(scope, word) if word else np.arange(self.elements.count)
                sides.setdefault(side.upper(), []).append(rows)
            key = scope, name.casefold()
            self.surfaces[key] = [(np.concatenate(rows), side) for side, rows in sides.items()]
            self.shown.setdefault(key, name)

    def _name(self, key: tuple[str, str]) -> str:
        """A part's set takes its instance's name only where its own is not enough."""
        shared = any((scope, key[1]) in self.shown for scope in self.instances if scope != key[0])
        prefix = f"{self.instances[key[0]]}." if shared and key[0] else ""
        return prefix + self.shown[key]

    def _lie_along(self, elements: Array, nodes: Array) -> bool:
        """For a set of faces, Abaqus/CAE writes their nodes and also the cells that touch them."""
        within = [np.isin(block, nodes, kind="table") for _, block in self._blocks_of(elements)]
        return all(w.any(axis=1).all() for w in within) and not all(w.all() for w in within)

    def _blocks_of(self, rows: Array) -> Iterator[tuple[str, Array]]:
        for shape, nodes in self.blocks:
            if nodes.size and len(own := rows[(rows >= 0) & (rows < len(nodes))]):
                yield shape, nodes[own]
            rows = rows - len(nodes)

    def _nodes_of(self, elements: Array) -> Array:
        return np.concatenate([_NO_ROWS, *(n.ravel() for _, n in self._blocks_of(elements))])

    def _sides(self, rows: Array, side: str) -> Iterator[Array]:
        """The vertices of one side of these elements or, if none is named, of their free sides."""
        if not side:
            every = self._every_side(np.arange(self.elements.count))
            keys = np.sort(np.concatenate([np.abs(signatures(facets)) for facets in every]))
            for facets in self._every_side(rows):
                yield facets[~np.isin(np.abs(signatures(facets)), keys[1:][np.diff(keys) == 0])]
            return
        for shape, nodes in self._blocks_of(rows):
            if re.fullmatch(r"[SE][1-6]", side):
                yield nodes[:, [*map(int, _SIDES[shape].split()[int(side[1]) - 1])]]
            elif side in ("SPOS", "SNEG"):
                yield nodes[:, : SHAPES[shape].vertices]

    def _every_side(self, rows: Array) -> Iterator[Array]:
        top = max(SHAPES[shape].dimension for shape, _ in self.blocks)
        for shape, nodes in self._blocks_of(rows):
            if SHAPES[shape].dimension == top:
                yield from (nodes[:, [*map(int, side)]] for side in _SIDES[shape].split())


def _nodes(keyword: Keyword) -> Array:
    """Labels and coordinates."""
    if keyword.options.get("SYSTEM", "R").upper() != "R":
        raise ProblemError("Its nodes are not in Cartesian coordinates. Export it with those.")
    return keyword.reals(4)


def _placed(points: Array, placement: Array) -> Array:
    """An instance is shifted, and then turned about the line through two points."""
    if len(placement):
        points = points + placement[0, :3]
    if len(placement) > 1:
        origin, axis = placement[1, :3], placement[1, 3:6] - placement[1, :3]
        from scipy.spatial.transform import Rotation  # slow to import

        turn = Rotation.from_rotvec(placement[1, 6] * axis / np.linalg.norm(axis), degrees=True)
        points = origin + turn.apply(points - origin)
    return points


def _ends_first(points: Array, shape: str, nodes: Array) -> Array:
    """Abaqus has a curved line's middle node second, and meshio writes it last."""
    if shape != "interval" or nodes.shape[1] != 3:
        return nodes
    second, third = (
        np.linalg.norm(points[nodes[:, i]] - points[nodes[:, 0]], axis=1) for i in (1, 2)
    )
    return nodes[:, [0, 2, 1]] if second.sum() < third.sum() else nodes
