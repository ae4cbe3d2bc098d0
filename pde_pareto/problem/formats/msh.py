"""Gmsh's MSH format, versions 2.0 to 2.2 and 4.1, as text or binary.

meshio keeps only an element's first group, and rejects files in which some elements have none or,
in binary 2.2, in which node numbers have gaps. dolfinx's reader needs gmsh, and has like limits.
"""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.fem.compat import dolfinx
from pde_pareto.model import Array
from pde_pareto.problem.formats.reading import runs, two_meshes
from pde_pareto.problem.mesh.draft import UNGROUPED, Block, Draft
from pde_pareto.problem.text import decoded, read_bytes

# For each shape, gmsh's element types and their numbers of nodes.
_NODES = {
    "point": {15: 1},
    "interval": {1: 2, 8: 3, 26: 4},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10},
    "quadrilateral": {3: 4, 10: 9, 16: 8, 36: 16},
    "tetrahedron": {4: 4, 11: 10, 29: 20},
    "hexahedron": {5: 8, 12: 27, 17: 20, 92: 64},
    "prism": {6: 6, 13: 18, 18: 15},
    "pyramid": {7: 5, 14: 14, 19: 13},
}
_TYPES = {kind: (shape, n) for shape, kinds in _NODES.items() for kind, n in kinds.items()}


def read_msh(path: Path) -> Draft:
    content = read_bytes(path)
    if not content.startswith(b"$") or content[1:2] == b"\0":  # saved again by a text editor
        content = decoded(content).encode()
    if b"$MeshFormat" not in content:
        raise ProblemError("It is empty or not a gmsh mesh: it has no $MeshFormat section.")
    sections: dict[str, bytes] = {}
    for name, body in _sections(content):
        if name in ("Nodes", "Elements") and sections.get(name, body) != body:
            raise two_meshes(f"${name} of {len(one):,} bytes" for one in (sections[name], body))
        sections[name] = body
    if re.fullmatch(rb"[\d\s.e+-]+,[\d\s.,e+-]+", sections.get("Nodes", b"")[:1000]):
        raise ValueError("its numbers have decimal commas")
    points, blocks = _points_and_blocks(sections)
    names = dict(_names(sections.get("PhysicalNames", b""), blocks))
    return Draft(points, blocks, names, ordering=dolfinx.cpp.io.perm_gmsh)


def _sections(content: bytes) -> Iterator[tuple[str, bytes]]:
    position = 0
    while start := re.compile(rb"\$(\w+)[ \t]*\r?\n").search(content, position):
        name = start[1].decode()
        end = content.find(b"$End" + start[1], start.end())
        if end < 0:
            raise ProblemError(f"It is truncated: ${name} has no end. Copy or export it again.")
        yield name, content[start.end() : end]
        position = end + 1


class _Numbers:
    """The numbers of a section, to be taken in order."""

    def __init__(self, content: bytes, binary: bool, size_t: str) -> None:
        self.binary, self.content, self.size_t, self.position = binary, content, size_t, 0
        if not binary:
            with warnings.catch_warnings(action="error"):  # older NumPy only warns of bad text
                self.numbers = np.fromstring(content, sep=" ")

    def take(self, kind: str, count: int) -> Array:
        """So many of "int", "size" or "real"."""
        dtype = np.dtype({"int": "i4", "size": self.size_t, "real": "f8"}[kind])
        if self.binary:
            found = np.frombuffer(self.content, dtype, count, self.position)
            self.position += found.nbytes
        else:
            found = self.numbers[self.position : self.position + count]
            self.position += count
        if len(found) != count:
            raise ValueError("a section ends early")
        with np.errstate(invalid="ignore"):
            return found if kind == "real" else found.astype(np.int64)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])


def _points_and_blocks(sections: dict[str, bytes]) -> tuple[Array, list[Block]]:
    header, _, one = sections.get("MeshFormat", b"").partition(b"\n")
    version, mode, size = header.decode().split()
    binary = mode == "1"
    if float(version) not in (2, 2.1, 2.2, 4.1):
        raise ProblemError(f"It has MSH version {version}. Save it as version 4.1 or 2.2.")
    if size not in ("4", "8") or (binary and np.frombuffer(one, "i4", 1)[0] != 1):
        raise ValueError("its numbers have another size or byte order; save it as text")
    if "PartitionedEntities" in sections or "ParametricNodes" in sections:
        raise ProblemError("It is partitioned or has parametric nodes. Save it without either.")
    if not {"Nodes", "Elements"} <= sections.keys():
        raise ProblemError("It has no nodes or no elements: it is truncated, or was not meshed.")
    if float(version) == 4.1:
        entities, nodes, elements = (
            _Numbers(sections.get(name, b""), binary, f"u{size}")
            for name in ("Entities", "Nodes", "Elements")
        )
        tags, points = _nodes_4(nodes)
        groups = dict(_entities_4(entities)) if "Entities" in sections else {}
        blocks = list(_elements_4(elements, groups))
    else:
        tags, points = _nodes_2(sections["Nodes"], binary)
        blocks = list(_elements_2(sections["Elements"], binary))
    order = np.argsort(tags)
    tags = tags[order]
    if (np.diff(tags) == 0).any():
        raise ValueError("two nodes have one number")

    def rows(nodes: Array) -> Array:
        found = np.searchsorted(tags, nodes).clip(max=len(tags) - 1)
        return np.where(tags[found] == nodes, found, -1)

    return points[order], [block._replace(nodes=rows(block.nodes)) for block in blocks]


def _names(section: bytes, blocks: list[Block]) -> Iterator[tuple[tuple[int, int], str]]:
    for line in filter(str.strip, decoded(section).strip().splitlines()[1:]):
        if not (found := re.fullmatch(r"\s*(?:(\d)\s+)?-?(\d+)\s+(.*)", line)):
            raise ValueError("a physical name has no number")
        number = int(found[2])
        if found[1]:
            dimensions = {int(found[1])}
        else:  # MSH 2.0 gives none
            dimensions = {block.dimension for block in blocks if number in block.groups}
        for dimension in dimensions:
            yield (dimension, number), found[3].strip().strip('"').strip()


def _type(kind: int) -> tuple[str, int]:
    if kind not in _TYPES:
        raise ProblemError(f"gmsh's element type {kind} is not supported. Mesh with order 1 or 2.")
    return _TYPES[kind]


def _entities_4(numbers: _Numbers) -> Iterator[tuple[tuple[int, int], Array]]:
    for dimension, count in enumerate(numbers.take("size", 4)):
        for _ in range(count):
            tag = numbers.one("int")
            numbers.take("real", 6 if dimension else 3)
            # A group's sign is the entity's orientation in it.
            yield (dimension, tag), np.abs(numbers.take("int", numbers.one("size")))
            if dimension:
                numbers.take("int", numbers.one("size"))


def _nodes_4(numbers: _Numbers) -> tuple[Array, Array]:
    tags, points = [], []
    for _ in range(numbers.take("size", 4)[0]):
        dimension, _entity, parametric = numbers.take("int", 3)
        count, width = numbers.one("size"), 3 + int(dimension * parametric)
        tags.append(numbers.take("size", count))
        points.append(numbers.take("real", count * width).reshape(count, width)[:, :3])
    return np.concatenate(tags), np.vstack(points)


def _elements_4(numbers: _Numbers, groups: dict[tuple[int, int], Array]) -> Iterator[Block]:
    for _ in range(numbers.take("size", 4)[0]):
        dimension, entity, kind = numbers.take("int", 3)
        count, (shape, nodes) = numbers.one("size"), _type(kind)
        rows = numbers.take("size", count * (1 + nodes)).reshape(count, 1 + nodes)
        for group in list(groups.get((dimension, entity), [])) or [UNGROUPED]:
            yield Block(shape, rows[:, 1:], np.full(count, group))


def _nodes_2(section: bytes, binary: bool) -> tuple[Array, Array]:
    count, _, body = section.lstrip().partition(b"\n")
    if binary:
        records = np.frombuffer(body, [("tag", "i4"), ("point", "f8", 3)], int(count))
        return records["tag"], records["point"]
    rows = _Numbers(body, False, "u8").numbers.reshape(int(count), 4)
    return rows[:, 0], rows[:, 1:]


def _elements_2(section: bytes, binary: bool) -> Iterator[Block]:
    count, _, body = section.lstrip().partition(b"\n")
    stream = _Numbers(body, binary, "u8")
    numbers = stream.take("int", len(body) // 4 if binary else len(stream.numbers))
    position, left = 0, int(count)
    while left > 0:
        if binary:  # type, count, tags; then so many times: number, tags, nodes
            kind, repeats, tags = map(int, numbers[position : position + 3])
        else:  # number, type, tags; then tags, nodes
            repeats, (kind, tags) = 1, map(int, numbers[position + 1 : position + 3])
        shape, nodes = _type(kind)
        if tags < 0 or repeats < 1:
            raise ValueError("a count is negative")
        if binary:
            run = runs(numbers, (0, 1, 2), position, 3 + repeats * (1 + tags + nodes))
            rows = run[:, 3:].reshape(-1, 1 + tags + nodes)[:, 1:]
        else:
            run = runs(numbers, (1, 2), position, 3 + tags + nodes)
            rows = run[:, 3:]
        groups = np.abs(rows[:, 0]) if tags else np.zeros(len(rows), int)
        yield Block(shape, rows[:, tags:], np.where(groups > 0, groups, UNGROUPED))
        position, left = position + run.size, left - len(rows)
