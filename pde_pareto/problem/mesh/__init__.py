"""From the elements that a file lists to a sound mesh of one cell type, in NumPy."""
