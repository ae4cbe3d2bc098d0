"""Assembly by dolfinx into NumPy and SciPy arrays.

A result is what this rank's cells contribute, on its owned and ghost unknowns. The whole is the
sum over the ranks, which ``Numbering`` forms.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from pde_pareto.errors import ProblemError
from pde_pareto.fem.compat import dolfinx
from pde_pareto.fem.elements import Elements, Group, elements_of
from pde_pareto.fem.integrals import Integral, Region, integrals
from pde_pareto.fem.jit import compile_forms
from pde_pareto.model import Array
from pde_pareto.runtime.ranks import Ranks

# isort: split
import ufl
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity

_SUBDOMAIN = 0  # the one id that all code is compiled for, so that regions share it


class Assembler:
    """Compiles integrals together, and assembles weighted sums of them. All is collective."""

    def __init__(self, mesh: Any, needed: Iterable[Integral]) -> None:
        self._mesh = mesh
        self.ranks = Ranks(mesh.comm)
        forms = {integral: self._form(*integral) for integral in dict.fromkeys(needed)}
        regions = dict.fromkeys(region for _, region in forms)
        self._absent: dict[tuple[str, int], None] = {}
        self._entities = {region: self._found(region) for region in regions}
        compiled = compile_forms([*forms.values()], mesh, self.ranks)
        self._compiled = dict(zip(forms, compiled, strict=True))

    def __call__(self, weights: Mapping[Integral, float], where: str) -> Any:
        """A number, vector or CSR matrix, with the present values of Constants and Functions."""
        total: Any = sum(weight * self._assemble(item) for item, weight in weights.items())
        if self.ranks.max(not np.isfinite(total.data if sparse.issparse(total) else total).all()):
            raise ProblemError(
                f"Assembling {where} gives NaN or infinity. Check its Functions, and look for a "
                "division by zero, or a root or logarithm of a negative number."
            )
        return total

    def elements(self, weights: Mapping[Integral, float]) -> list[Group] | None:
        """A bilinear sum as it is now, by the entities of its integrals. None if one has none."""
        groups: dict[Any, list[tuple[float, Elements]]] = {}
        for integral, weight in weights.items():
            region, compiled = integral.region, self._compiled[integral]
            elements = elements_of(self._bound(integral), compiled, region.kind, self._mesh)
            if self.ranks.max(elements is None) or elements is None:
                return None
            groups.setdefault((region.kind, region.ids, region.tags_id), []).append(
                (weight, elements)
            )
        return [*groups.values()]

    def entities(self, integral: Integral) -> Array:
        """This rank's cells of an integral, or its pairs of a cell and its facet, flat."""
        form = self._bound(integral)._cpp_object
        found = [np.ravel(form.domains(*key)) for key in dolfinx.cpp.fem.pack_coefficients(form)]
        return np.concatenate([np.empty(0, np.int32), *found])

    def absent_tags(self) -> list[tuple[str, int]]:
        """The kind and the tag of each subdomain that has nothing to integrate over."""
        return list(self._absent)

    def _form(self, integrand: Any, region: Region) -> Any:
        subdomain = _SUBDOMAIN if region.ids else "everywhere"
        measure = ufl.Measure(region.kind, self._mesh, subdomain, dict(region.metadata))
        form = integrand * measure
        try:
            check_form_arity(form, form.arguments())
        except (ArityMismatch, ValueError) as error:  # older UFL trips over its own message
            raise ProblemError(
                "a or L is not linear in each test and trial function. ufl.lhs and ufl.rhs take a "
                f"residual apart. {error if isinstance(error, ArityMismatch) else ''}".rstrip()
            ) from None
        return form

    def _bound(self, integral: Integral) -> Any:
        """The compiled integral with its mesh, entities and data."""
        compiled = self._compiled[integral]
        source, entities = compiled.ufl_form, self._entities[integral.region]
        return dolfinx.fem.create_form(
            compiled,
            [argument.ufl_function_space() for argument in source.arguments()],
            self._mesh,
            {} if entities is None else {_kind(integral.region): [(_SUBDOMAIN, entities)]},
            {function: function for function in source.coefficients()},
            {constant: constant for constant in source.constants()},
        )

    def _assemble(self, integral: Integral) -> Any:
        form = self._bound(integral)
        if form.rank == 0:
            return dolfinx.fem.assemble_scalar(form)
        if form.rank == 1:
            return dolfinx.fem.assemble_vector(form).array.copy()
        return _csr(dolfinx.fem.assemble_matrix(form))

    def _found(self, region: Region) -> Array | None:
        """This rank's cells or facets of a subdomain, as dolfinx lists them."""
        topology = self._mesh.topology
        cells = topology.dim
        if region.kind == "interior_facet" and self.ranks.size > 1:
            topology.create_connectivity(cells - 1, cells)
            shared = len(topology.interprocess_facets())
            if self.ranks.max(shared > 0 and not topology.index_map(cells).num_ghosts):
                raise ProblemError(
                    "An integral over inner facets (dS) needs the cells on both sides. Make the "
                    "mesh with GhostMode.shared_facet."
                )
        if not region.ids:
            return None
        dimension = {"cell": cells, "ridge": cells - 2, "vertex": 0}.get(region.kind, cells - 1)
        if getattr(region.tags, "dim", dimension) != dimension:
            raise ProblemError(
                f"A {region.kind.replace('_', ' ')} measure has mesh tags of dimension "
                f"{region.tags.dim}. Give it tags of dimension {dimension}."
            )
        ids = sorted(set(region.ids))
        found = dict(dolfinx.fem.forms.get_integration_domains(_kind(region), region.tags, ids))
        counts = self.ranks.max([np.size(found.get(one, [])) for one in ids])
        self._absent |= {
            (region.kind, one): None for one, n in zip(ids, counts, strict=True) if not n
        }
        entities = np.concatenate([np.ravel(found.get(one, [])) for one in region.ids])
        return entities.astype(np.int32)


def integrate(functional: Any) -> float:
    """The value of a functional, compiled through the safe cache. Collective."""
    weights = integrals(functional, "a functional")
    assemble = Assembler(_mesh_of(functional), weights)
    return float(assemble.ranks.sum(assemble(weights, "a functional")))


def _kind(region: Region) -> Any:
    return getattr(dolfinx.fem.IntegralType, region.kind)


def _mesh_of(form: Any) -> Any:
    domain = form.ufl_domain()
    return dolfinx.mesh.Mesh(domain.ufl_cargo(), domain)


def _csr(assembled: Any) -> sparse.csr_array:
    block = assembled.block_size[0]
    size = (len(assembled.indptr) - 1) * block
    blocks = assembled.data.reshape(-1, block, block)
    # The pattern has more columns, for what other ranks would send. They are zero here.
    width = max(size, (assembled.indices.max(initial=0) + 1) * block)
    matrix = sparse.bsr_array((blocks, assembled.indices, assembled.indptr), shape=(size, width))
    matrix = matrix.tocsr(copy=True)
    matrix.eliminate_zeros()
    indices, starts = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sparse.csr_array((matrix.data.copy(), indices, starts), shape=(size, size))
