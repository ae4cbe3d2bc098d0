"""A model from Python functions."""

from pde_pareto.function_model.model import FunctionModel

__all__ = ["FunctionModel"]
