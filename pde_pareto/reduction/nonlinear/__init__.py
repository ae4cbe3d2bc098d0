"""The reduced model of a nonlinear problem: a basis of solutions, and an empirical quadrature."""
