"""A problem file to start from: commented, valid as it stands, and with a mesh's own names."""

import json
import os
import re
from pathlib import Path

from pde_pareto.errors import ProblemError
from pde_pareto.problem.geometry import Geometry
from pde_pareto.problem.parts import Part, union
from pde_pareto.problem.table import Entry
from pde_pareto.runtime.ranks import Ranks

_SQUARE = {"rectangle": [[0, 0], [1, 1]], "cells": [20, 20]}

_FILE = """\
# A problem file of pde-pareto. The data are placeholders: put in your own, in consistent units.
# Then run `pde-pareto check` and `pde-pareto run` on it.

[mesh]
# {summary}
{source}
degree = {degree}
# scale = 0.001  # multiplies the coordinates, as from millimetres to metres
{revolved}
# A length as a parameter: the slab between two planes gets it, and what lies beyond moves along.
# For any other change of shape, give a displacement in [mesh], as move = {move}.
# [stretch.whole]
# axis = "x"
# between = [{start:.9g}, {end:.9g}]
# length = {length}  # or a parameter, in quotes

# Regions: {regions}
# Faces: {faces}
# Add more by a condition on the midpoint of a cell, or of a facet on the boundary:
# [regions]
# half = "x < {middle:.6g}"
# [faces]
# end = "x > {middle:.6g}"

{physics}
# Objectives are minimised. Each is scale * (what it measures) + cost. It can measure a mean, max,
# min, point, volume, flow, track, compliance or formula.
{objectives}
# Outputs take the same keys. They are reported, and formulas and constraints can use them.
# [outputs.{output}]
# {measure}
# unit = "{unit}"  # a label; for parameters, use a [units] table

# Constraints compare formulas of parameters, outputs and objectives, by <=, >= or ==.
# [constraints]
# budget = "price <= {budget}"
# limit = "{limit}"

[covering]
log = "auto"  # logarithmic axes for parameters whose bounds are a factor of 30 or more apart
# radius = {{ {radius} }}  # half a box's width; the default suits the ranges
"""

_CONDUCTION = """\
[parameters]  # free, as [lower, upper], or fixed, as a number
k = [0.5, 5.0]
h = [0.5, 5.0]

# -div(diffusion grad T) + advection . grad T + reaction T = source, for the state T.
# Each is a number, an expression of x, y, z and the parameters, or a table of them by region.
# A list of diffusions is orthotropic. With a name, T may stand in the coefficients.
[equation]
# unknown = "T"
# unit = "degC"  # or "K"
diffusion = {material}
source = 1  # per volume; or a total, as power = 10
# advection = {vector}
# reaction = 0

# A face takes a value, or any of: a flux or a total power into the body, a transfer coefficient,
# and an emissivity. One that is not named is insulated.
[boundary.{held}]
transfer = "h"  # diffusion dT/dn = transfer (ambient - T)
ambient = 0
{others}
# A load case replaces some loads. An objective or output takes it by case = "boost".
# [cases.boost.equation]
# power = 20
"""
_CONDUCTION_OTHER = """
# [boundary.{face}]
# power = 1  # or: flux = 1, or: value = 0
"""
_CONDUCTION_OBJECTIVES = """\
[objectives.temperature]
mean = "domain"  # or any region or face

[objectives.price]
cost = "k + 0.3*h**2"

# [objectives.profile]
# track = "1 + x"  # 1/2 the integral of (state - target)^2
# over = "domain"
"""

_ELASTICITY = """\
[parameters]  # free, as [lower, upper], or fixed, as a number
E = [70e9, 210e9]

# Each is a number, an expression of the coordinates and parameters, or a table of them by region.
[elasticity]
{plane}young = {material}
poisson = 0.3
body_force = {vector}

# A face takes clamped, roller, displacement, traction, force (a total), pressure or spring.
# One that is not named is free.
[boundary.{held}]
clamped = true
{others}
# A load case replaces some loads. An objective or output takes it by case = "landing".
# [cases.landing.elasticity]
# body_force = {tripled}
"""
_ELASTICITY_OTHER = """
# [boundary.{face}]
# pressure = 1e6  # or: roller = true
"""
_ELASTICITY_OBJECTIVES = """\
[objectives.compliance]
compliance = true  # the work of the loads

[objectives.price]
cost = "E/1e9"

# [objectives.sag]
# mean = "domain"  # or any region or face
# component = "y"
# scale = -1
"""


def template(mesh: Path | None, folder: Path, ranks: Ranks, *, elastic: bool) -> str:
    """The text of a file that is to lie in the folder. Collective."""
    geometry = Geometry(Entry({"file": str(mesh)} if mesh else _SQUARE), Path(), ranks)
    dimension = geometry.dimension
    if elastic and dimension == 1:
        raise ProblemError("Elasticity needs a 2D or 3D mesh. Leave out --elasticity.")
    source = {"file": _relative(mesh, folder)} if mesh else dict(_SQUARE)
    regions, faces = geometry.parts("region"), geometry.parts("face")
    groups = [face for face in faces if face.count and face is not geometry.boundary]
    outer = [face for face in groups if not face.inner_count] or [geometry.boundary]
    held = outer[0] if elastic else max(outer, key=lambda face: face.count)
    physics, other, objectives = (
        (_ELASTICITY, _ELASTICITY_OTHER, _ELASTICITY_OBJECTIVES)
        if elastic
        else (_CONDUCTION, _CONDUCTION_OTHER, _CONDUCTION_OBJECTIVES)
    )
    start, end = geometry.corners[:, 0] + 0.0
    others = [face for face in groups if face is not held]
    return _FILE.format(
        summary=geometry.summary(),
        source="\n".join(f"{key} = {_toml(value)}" for key, value in source.items()),
        regions=", ".join(_key(part, geometry) for part in regions),
        faces=", ".join(_key(part, geometry) for part in faces),
        degree="2  # 1 is far too stiff in bending" if elastic else "1  # or 2",
        revolved="# axisymmetric = false  # true: x is the radius, and y the axis\n"
        * (dimension == 2),
        move=_toml(["0", "b*y", "0"][:dimension] if dimension > 1 else ["b*x**2"]),
        start=start,
        end=end,
        length=f"{end - start:.6g}",
        middle=geometry.corners[:, 0].mean(),
        physics=physics.format(
            plane='plane = "stress"  # or "strain"\n' if dimension == 2 else "",
            material=_material(geometry, *(("E", "210e9") if elastic else ("k", "1"))),
            vector=[0, -1e5, 0][:dimension] if elastic else [0] * dimension,
            tripled=[0, -3e5, 0][:dimension],
            held=_key(held, geometry),
            others="".join(other.format(face=_key(face, geometry)) for face in others),
        ),
        objectives=objectives,
        output="stress" if elastic else "hottest",
        measure='max = "domain"' + '\n# of = "von_mises"  # or "magnitude"' * elastic,
        unit="Pa" if elastic else "degC",
        budget=150 if elastic else 6,
        limit="stress <= 235e6" if elastic else "hottest <= 85",
        radius="E = 1e9" if elastic else "k = 0.02, h = 0.02",
    )


def _material(geometry: Geometry, parameter: str, number: str) -> str:
    """A table by region, with the parameter in the first, if the groups tile the mesh."""
    groups = [p for p in geometry.parts("region") if p.count and p is not geometry.domain]
    cells = geometry.domain.count
    if not groups or sum(p.count for p in groups) != cells or union(groups, "").count != cells:
        return f'"{parameter}"'
    values = [f'"{parameter}"'] + [number] * (len(groups) - 1)
    pairs = (f"{_key(p, geometry)} = {value}" for p, value in zip(groups, values, strict=True))
    return f"{{ {', '.join(pairs)} }}"


def _key(part: Part, geometry: Geometry) -> str:
    """A key that names the part, also where two groups share a name."""
    twins = sum(other.name == part.name for other in geometry.parts(part.kind)) > 1
    name = str(part.number) if twins else part.name
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _toml(name)


def _toml(value: object) -> str:
    """JSON writes strings and lists of numbers as TOML does."""
    return json.dumps(value, ensure_ascii=False)


def _relative(mesh: Path, folder: Path) -> str:
    """Relative, so that the two can move together, unless they lie far apart."""
    path = Path(os.path.relpath(mesh.parent.resolve(), folder.resolve()), mesh.name)
    return (mesh.absolute() if path.parts.count("..") > 2 else path).as_posix()
