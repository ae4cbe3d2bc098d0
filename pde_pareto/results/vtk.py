"""The covering as a VTK mesh, with a cell for each box."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pde_pareto.continuation.covering import Covering
from pde_pareto.decision.labels import Labels
from pde_pareto.model import Array
from pde_pareto.results.text import distinct, printable

#: The corners of a line, a quadrilateral and a hexahedron, in VTK's order, are the first 2, 4, 8.
_CORNERS = np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
_CELL_TYPES = {1: 3, 2: 9, 3: 12}
#: Older VTK writes array names into XML as they are, so these become their full-width forms.
_XML = str.maketrans({c: chr(ord(c) + 0xFEE0) for c in '<>&"'})


def box_cells(corners: Array) -> tuple[Array, Array, Array]:
    """``(cells, cell_types, points)`` of boxes (m, 2, d), for d up to 3."""
    m, _, d = corners.shape
    points = np.zeros((m, 2**d, 3))
    points[:, :, :d] = corners[:, _CORNERS[: 2**d, :d], np.arange(d)]
    cells = np.column_stack([np.full(m, 2**d), np.arange(m * 2**d).reshape(m, 2**d)])
    return cells.ravel(), np.full(m, _CELL_TYPES[d], np.uint8), points.reshape(-1, 3)


def box_mesh(covering: Covering, labels: Labels, axes: Sequence[int] = (0, 1, 2)) -> Any:
    """A ``pyvista.UnstructuredGrid`` along up to three parameters, with cell data.

    A logarithmic axis is in decades.
    """
    import pyvista

    if not len(covering):
        return pyvista.UnstructuredGrid()
    axes = [j for j in axes if j < len(covering.parameter_names)]
    mesh = pyvista.UnstructuredGrid(
        *box_cells(covering.grid.flat.corners(covering.indices)[:, :, axes])
    )
    flags = labels.flags(covering)
    names = [*covering.parameter_names, *covering.objective_names, *covering.output_names, *flags]
    columns = [
        *covering.points.T,
        *covering.values.T,
        *covering.outputs.T,
        *(a.astype(np.int32) for a in flags.values()),
    ]
    names = distinct([printable(name).translate(_XML) or "unnamed" for name in names])
    for name, column in zip(names, columns, strict=True):
        mesh.cell_data[name] = column
    return mesh


def write_vtu(path: Path, covering: Covering, labels: Labels) -> None:
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    # Through memory: on a full disk VTK only logs an error, and leaves a cut file.
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(box_mesh(covering, labels))
    writer.WriteToOutputStringOn()
    writer.Write()
    path.write_text(writer.GetOutputString(), encoding="utf-8")
