"""Empirical interpolation of the coefficients that are not affine in the parameters."""
