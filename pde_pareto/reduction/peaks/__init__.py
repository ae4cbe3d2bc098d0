"""Peaks in a reduced model: the nodes that can hold them, their values and their bounds."""
