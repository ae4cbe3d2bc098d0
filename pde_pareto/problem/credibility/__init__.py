"""Whether to believe a problem file's model: its balance, its mesh, and its stress peaks."""
