"""Bounds on the finite element model over whole boxes. See docs/enclosure.md."""
