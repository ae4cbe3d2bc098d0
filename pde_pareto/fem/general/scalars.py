"""A UFL expression as an ``Expression`` of the parameters and of fields' values at a point."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ufl import classes
from ufl.corealg.traversal import traverse_unique_terminals

from pde_pareto.errors import ProblemError
from pde_pareto.expressions.operations import NUMPY
from pde_pareto.expressions.tree import Expression, call, number, symbol
from pde_pareto.fem.compat import dolfinx
from pde_pareto.fem.problem import Problem
from pde_pareto.fem.split import _OPERATIONS

_NAMES = _OPERATIONS | {"product": "mul", "division": "div"}


class Untranslatable(ProblemError):
    """An operation on the state or a parameter has no counterpart among expressions."""


class Field(NamedTuple):
    """One component of something that varies in space, on one side of an inner facet or on ""."""

    node: Any
    component: tuple[int, ...]
    side: str

    def scalar(self) -> Any:
        return self.node[self.component] if self.component else self.node

    def holds(self, terminal: Any) -> bool:
        return terminal in set(traverse_unique_terminals(self.node))


def parameters_of(problem: Problem) -> dict[Any, Expression]:
    """What each parameter's Constant stands for."""
    return {
        constant: symbol(name) if lower < upper else number(lower)
        for name, (constant, lower, upper) in problem.parameters.items()
    }


class Translator:
    """Takes lowered expressions, and gives each field that it meets a symbol."""

    def __init__(self, parameters: Mapping[Any, Expression], state: Any) -> None:
        self._parameters, self._state = parameters, state
        self._done: dict[tuple[Any, ...], Expression] = {}
        self.fields: dict[Field, str] = {}

    def __call__(self, node: Any, component: tuple[int, ...] = ()) -> Expression:
        return self._scalar(node, component, {}, "")

    def name(self, field: Field) -> str:
        """No parameter's name holds a control character, so there is no clash."""
        return self.fields.setdefault(field, f"\tfield {len(self.fields)}")

    def _scalar(
        self, node: Any, component: tuple[int, ...], indices: Mapping[int, int], side: str
    ) -> Expression:
        free = () if isinstance(node, classes.Condition) else node.ufl_free_indices
        key = (node, component, side, *(indices[index] for index in free))
        if key not in self._done:
            self._done[key] = self._translated(node, component, indices, side)
        return self._done[key]

    def _translated(
        self, node: Any, component: tuple[int, ...], indices: Mapping[int, int], side: str
    ) -> Expression:
        operands = node.ufl_operands
        match node:
            case classes.Zero():
                return number(0)
            case classes.RealValue():
                return number(float(node))
            case classes.Identity() | classes.PermutationSymbol():
                return number(float(node[component]))
            case dolfinx.fem.Constant():
                return self._parameters.get(node) or number(node.value[component])
            case classes.Terminal() | classes.Grad() | classes.ReferenceGrad():
                return symbol(self.name(Field(node, component, side)))
            case classes.Indexed():
                chosen = tuple(
                    int(i) if isinstance(i, classes.FixedIndex) else indices[i.count()]
                    for i in operands[1]
                )
                return self._scalar(operands[0], chosen, indices, side)
            case classes.ComponentTensor():
                bound = {i.count(): value for i, value in zip(operands[1], component, strict=True)}
                return self._scalar(operands[0], (), {**indices, **bound}, side)
            case classes.ListTensor():
                return self._scalar(operands[component[0]], component[1:], indices, side)
            case classes.IndexSum():
                each = ({**indices, node.index().count(): i} for i in range(node.dimension()))
                return sum((self._scalar(operands[0], component, i, side) for i in each), number(0))
            case classes.Restricted():
                return self._scalar(operands[0], component, indices, node.side())
            case classes.Variable():
                return self._scalar(operands[0], component, indices, side)
            case classes.Sum():
                # A loop, since a sum over many regions nests deeper than Python's stack.
                total, waiting = number(0), [node]
                while waiting:
                    if isinstance(item := waiting.pop(), classes.Sum):
                        waiting.extend(item.ufl_operands)
                    else:
                        total += self._scalar(item, component, indices, side)
                return total
        handler = node._ufl_handler_name_
        name = "where" if isinstance(node, classes.Conditional) else _NAMES.get(handler, handler)
        if name in NUMPY:
            shaped = [not isinstance(o, classes.Condition) and o.ufl_shape for o in operands]
            parts = [
                self._scalar(operand, component if has_shape else (), indices, side)
                for operand, has_shape in zip(operands, shaped, strict=True)
            ]
            return call(name, *parts)
        if node.ufl_free_indices or any(map(self._varies, traverse_unique_terminals(node))):
            raise Untranslatable(f"it applies {handler} to the state or to a parameter")
        return symbol(self.name(Field(node, component, side)))

    def _varies(self, terminal: Any) -> bool:
        return terminal is self._state or terminal in self._parameters
