"""Problems that do not split into affine terms: exact assembly at each point, and Newton."""
