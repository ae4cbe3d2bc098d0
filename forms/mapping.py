"""A body whose shape is a mapping of the mesh: each mesh point x moves to ``x + displacement``.

A weak form on the body becomes one on the mesh if each ``grad`` is replaced by ``gradient``, and
each integrand is multiplied by ``volume``, or on the boundary by ``area``.
"""

from ufl import Identity, det, dot, grad, inv, sqrt, tr
from ufl.core.expr import Expr


class Mapping:
    def __init__(self, displacement: Expr) -> None:
        self.jacobian = Identity(len(displacement)) + grad(displacement)
        self.volume = det(self.jacobian)

    def gradient(self, field: Expr) -> Expr:
        return dot(grad(field), inv(self.jacobian))

    def divergence(self, field: Expr) -> Expr:
        return tr(self.gradient(field))

    def area(self, normal: Expr) -> Expr:
        """Nanson's formula, for the mesh's unit normal."""
        image = self.volume * dot(normal, inv(self.jacobian))
        return sqrt(dot(image, image))
