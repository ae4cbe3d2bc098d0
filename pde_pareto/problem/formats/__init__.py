"""Readers of mesh files. Each gives a ``Draft``, and leaves its checks to ``mesh``."""
