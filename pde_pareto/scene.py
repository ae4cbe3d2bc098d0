"""A field on the part as it is shaped, as plain arrays: what the full model gives the pictures."""

from typing import NamedTuple

from pde_pareto.model import Array


class Scene(NamedTuple):
    name: str
    unit: str
    case: str  # the load case; empty if there is only one
    length_unit: str
    #: (T, 3, d): triangles that fill the part, or in 3D its surface. In 1D, segments (T, 2, d).
    corners: Array
    values: Array  # (T, 3)
    displacement: Array | None  # as the corners
    #: The value that is pointed out, with its place and displacement (d,). It is the problem's own
    #: ``output`` for a largest value of this field, or else the ``highest``.
    peak: float
    place: Array
    shift: Array
    output: str
    highest: float  # at any node, also inside the part
