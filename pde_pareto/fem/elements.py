"""What FFCx's code needs to compute the element matrices of a bilinear integral once more."""

from typing import Any, NamedTuple

import numpy as np

from pde_pareto.fem.compat import dolfinx, geometry_dofmap
from pde_pareto.model import Array
from pde_pareto.runtime.ranks import Ranks

#: For each kind of integral, how many cells one element matrix spans.
_SIDES = {"cell": 1, "exterior_facet": 1, "interior_facet": 2}


class Geometry(NamedTuple):
    points: Array  # (nodes, 3)
    nodes: Array  # (cells, nodes of a cell)

    @classmethod
    def of(cls, mesh: Any) -> "Geometry":
        return cls(mesh.geometry.x.copy(), geometry_dofmap(mesh).copy())

    def gathered(self, ranks: Ranks) -> "Geometry":
        """That of all ranks' cells, one rank after another. Collective."""
        nodes = self.nodes + ranks.offset(len(self.points))
        return Geometry(ranks.gather(self.points), ranks.gather(nodes))


class Elements(NamedTuple):
    """An integral on this rank's m cells or facets. Its data are copies, which no user changes."""

    address: int  # of the function ``tabulate_tensor`` of the UFCx interface
    cells: Array  # (m, sides)
    facets: Array  # (m, sides): which facet of each cell
    permutations: Array  # (m, sides): of the quadrature points, so that the two sides agree
    coefficients: Array  # (m, values)
    constants: Array
    fields: Array  # for each row of an element matrix, its part of a mixed space

    def gathered(self, geometry: Geometry, ranks: Ranks) -> "Elements":
        """Those of all ranks, in the gathered form of this geometry. Collective."""
        width = int(ranks.max(self.coefficients.shape[1]))  # a rank without elements has none
        coefficients = self.coefficients.reshape(len(self.cells), width)
        return self._replace(
            cells=ranks.gather(self.cells + ranks.offset(len(geometry.nodes))),
            facets=ranks.gather(self.facets),
            permutations=ranks.gather(self.permutations),
            coefficients=ranks.gather(coefficients.ravel()).reshape(
                int(ranks.sum(len(self.cells))), width
            ),
        )


#: Weighted integrals over the same cells or facets.
Group = list[tuple[float, Elements]]


def elements_of(form: Any, compiled: Any, kind: str, mesh: Any) -> Elements | None:
    """None unless the form is one function of FFCx's on cells or facets. Collective."""
    packed = dolfinx.cpp.fem.pack_coefficients(form._cpp_object)
    if kind not in _SIDES or len(packed) != 1:
        return None
    ((key, coefficients),), sides = packed.items(), _SIDES[kind]
    entities = np.array(form._cpp_object.domains(*key), np.int32)
    if kind == "cell":
        cells, facets = entities.reshape(-1, 1), np.zeros((len(entities), 1), np.int32)
    else:
        cells, facets = np.ascontiguousarray(entities.reshape(-1, sides, 2).transpose(2, 0, 1))
    code = compiled.ufcx_form.form_integrals[0]
    permutations = np.zeros(cells.shape, np.uint8)
    if code.needs_facet_permutations:
        topology = mesh.topology
        topology.create_entity_permutations()
        count = dolfinx.cpp.mesh.cell_num_entities(topology.cell_type, topology.dim - 1)
        permutations[:] = np.reshape(topology.get_facet_permutations(), (-1, count))[cells, facets]
    element = compiled.ufl_form.arguments()[0].ufl_element()
    sizes = [part.dim for part in (element.sub_elements if element.is_mixed else [element])]
    return Elements(
        int(compiled.module.ffi.cast("uintptr_t", code.tabulate_tensor_float64)),
        cells,
        facets,
        permutations,
        np.array(coefficients, float).reshape(len(cells), coefficients.size // max(len(cells), 1)),
        np.array(dolfinx.cpp.fem.pack_constants(form._cpp_object), float),
        np.tile(np.repeat(np.arange(len(sizes)), sizes), sides),
    )
